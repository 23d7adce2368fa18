"""What a calibration is, and how it corrects a frame."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from calibration._grids import check_axes, checked_spectra, without_symbols
from calibration._quality import Quality, Reference
from calibration._spectra import band_of
from calibration._still import Still, still_part
from calibration._upkeep import Verdict, judge
from testbed import Cube, Grid, InputError
from testbed._arrays import ComplexArray, RealArray
from testbed._checks import check_span
from testbed._files import PathLike
from testbed._text import read_text, write_new
from testbed.grid import SPEED_OF_LIGHT_MPS

_NOTED_DEG = 2.0


@dataclass(frozen=True)
class Corrected:
    """A calibrated cube. `phase_drift_deg` is how far each channel had turned against the first
    since the calibration, and is empty without a signature. `notes` are sentences for the log."""

    cube: Cube
    stale: bool = False
    phase_drift_deg: tuple[float, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Calibration:
    """The channels' response, shape (channel, subcarrier), on the axes of `grid`:

        measured[l, n, m] = response[l, n] · true[l, n, m] · exp(4πj · range_offset_m · f[n] / c)

    `signature` is the static scene with the response taken out, against which each frame's phases
    and range zero are kept. `signature_is_reference` says that it holds the reference and nothing
    else, so that it may be a splitter's. `latency_s` places range zero on a radio's time base.
    `settings` are those that it is valid for, by their keys in an experiment file, and
    `settings_read_back` those that the radio reported otherwise.
    """

    grid: Grid
    response: ComplexArray
    _: KW_ONLY
    signature: ComplexArray | None = None
    signature_is_reference: bool = False
    range_offset_m: float = 0.0
    latency_s: float | None = None
    reference: Reference = field(default_factory=Reference)
    quality: Quality | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    settings_read_back: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "grid", without_symbols(self.grid))
        for name in ("response", "signature"):
            if (spectra := getattr(self, name)) is not None:
                object.__setattr__(self, name, checked_spectra(name, spectra, self.grid))
        magnitudes = np.abs(self.response)
        if magnitudes.min() < 1e-6 * magnitudes.max():
            raise InputError("response is zero on a subcarrier, so it cannot be divided out.")
        check_span("range_offset_m", self.range_offset_m, -1e6, 1e6)
        check_span("latency_s", self.latency_s, -10, 10)

    @property
    def delay_s(self) -> RealArray:
        """Each channel's delay against the first's."""
        delays: RealArray = 2 * self._against_first()[0] / SPEED_OF_LIGHT_MPS
        return delays

    @property
    def phase_deg(self) -> RealArray:
        """Each channel's phase against the first's, at the carrier."""
        phases: RealArray = np.angle(self._against_first()[1], deg=True)
        return phases

    @property
    def gain_db(self) -> RealArray:
        """Each channel's gain against the first's, over the band."""
        powers = np.mean(np.abs(self.response) ** 2, axis=1)
        gains: RealArray = 10 * np.log10(powers / powers[0])
        return gains

    def _against_first(self) -> tuple[RealArray, ComplexArray]:
        band, ratios = band_of(self.grid), self.response * self.response[0].conj()
        ranges_m = band.each_strongest(ratios)
        return ranges_m, np.sum(ratios * band.echo(-ranges_m), axis=1)

    def embed(self, cube: Cube) -> Cube:
        """What this hardware would measure of a true cube: the inverse of `apply`."""
        return _scaled(cube, 1 / self._correction(cube))

    def apply(self, cube: Cube) -> Cube:
        """Take out the response and the range offset, with no look at the static scene."""
        return _scaled(cube, self._correction(cube))

    def correct(self, cube: Cube) -> Corrected:
        """`apply`, and undo whatever the static scene shows to have turned or slipped since."""
        correction = self._correction(cube)
        if self.signature is None:
            return Corrected(_scaled(cube, correction))
        band, raw = band_of(self.grid), still_part(cube)
        powers = np.mean(np.abs(self.response) ** 2, axis=1)
        still = Still(raw.mean / self.response, raw.unrest / powers)
        verdict = judge(still, self.signature, self.grid, self.signature_is_reference)
        correction = correction * np.outer(
            np.exp(-1j * verdict.phases_rad), band.echo(-verdict.shift_m)
        )
        drift_deg = tuple(np.degrees(verdict.phases_rad).tolist())
        notes = _notes(verdict, band.cell)
        return Corrected(_scaled(cube, correction), verdict.doubt is not None, drift_deg, notes)

    def _correction(self, cube: Cube) -> ComplexArray:
        check_axes(cube.grid, self.grid, "the calibration")
        correction: ComplexArray = band_of(self.grid).echo(self.range_offset_m) / self.response
        return correction

    def summary(self) -> list[tuple[str, str]]:
        """What was measured and how well, as (label, text) rows."""
        reference = self.reference
        place = "" if reference.range_m is None else f" and {reference.range_m:g} m"
        rows = [("Reference", f"{reference.kind}, at {reference.azimuth_deg:g}°{place}")]
        if quality := self.quality:
            rows += [
                ("SNR", f"{quality.snr_db:.0f} dB over {quality.frames} frames"),
                (
                    "Phase error",
                    f"{max(quality.phase_std_deg, 0.01):.2f}° between channels, from noise",
                ),
                ("Other paths", f"{max(quality.echo_db, -99):.0f} dB against the reference"),
                ("Ripple", f"{quality.ripple_db:.2f} dB, peak to peak"),
            ]
        if self.signature is None:
            upkeep = "none, so a change of phase will not be noticed"
        elif self.signature_is_reference:
            upkeep = "the reference alone"
        else:
            upkeep = "stored, and compared with every frame"
        rows += [("Static scene", upkeep), ("Range offset", f"{self.range_offset_m:+.2f} m")]
        if self.latency_s is not None:
            rows.append(("Latency", f"{round(self.latency_s * 1e9, 1) + 0:.1f} ns"))
        return rows + [("Warning", text) for text in (quality.warnings if quality else ())]

    def to_json(self) -> str:
        from calibration import _format

        fields = {name: getattr(self, name) for name in _format.CalibrationFile.model_fields}
        return _format.dump(_format.CalibrationFile, **fields)

    @classmethod
    def from_json(cls, text: str, source: object = "the calibration") -> Calibration:
        """`source` names the text in messages."""
        from calibration import _format

        file = _format.load(_format.CalibrationFile, text, source)
        try:
            return cls(
                file.grid.grid(),
                file.response.values("response"),
                signature=file.signature.values("signature") if file.signature else None,
                signature_is_reference=file.signature_is_reference,
                range_offset_m=file.range_offset_m,
                latency_s=file.latency_s,
                reference=file.reference,
                quality=file.quality,
                settings=file.settings,
                settings_read_back=file.settings_read_back,
            )
        except InputError as error:
            raise InputError(f"{source}: {error}") from None

    def save(self, path: PathLike) -> None:
        """Write a new JSON file. One that exists is never overwritten."""
        write_new(path, self.to_json())

    @classmethod
    def load(cls, path: PathLike) -> Calibration:
        return cls.from_json(read_text(path), path)


def warned(calibration: Calibration, warning: str) -> Calibration:
    quality = calibration.quality
    quality = quality and replace(quality, warnings=(*quality.warnings, warning))
    return replace(calibration, quality=quality)


def _scaled(cube: Cube, factors: ComplexArray) -> Cube:
    return Cube(cube.z * factors.astype(cube.z.dtype)[:, :, None], cube.grid)


def _notes(verdict: Verdict, cell_m: float) -> tuple[str, ...]:
    notes = []
    drift_deg = np.degrees(verdict.phases_rad)
    if np.abs(drift_deg).max() >= _NOTED_DEG:
        listed = ", ".join(f"{round(value):+d}°" for value in drift_deg)
        notes.append(f"Corrected the channels' phases, which had turned by {listed}.")
    if abs(verdict.shift_m) > cell_m / 2:
        notes.append(f"Corrected range zero, which had moved by {verdict.shift_m:+.0f} m.")
    if verdict.doubt:
        notes.append(
            f"The calibration is stale: {verdict.doubt}. If an antenna or a cable was moved, "
            "calibrate again."
        )
    return tuple(notes)
