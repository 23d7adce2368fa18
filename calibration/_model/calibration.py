"""What a calibration is, and how it corrects a frame."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from calibration._drift.verdict import judge
from calibration._model import array
from calibration._model.quality import Bearing, Quality, Reference, Uncertainty
from calibration._signal.spectra import band_of
from calibration._signal.still import still_part
from calibration.grids import Part, checked_spectra, part_of, without_symbols
from testbed import Cube, Grid, InputError
from testbed.grid import SPEED_OF_LIGHT_MPS
from testbed.support.arrays import ComplexArray, RealArray
from testbed.support.checks import check_span
from testbed.support.files import PathLike
from testbed.support.text import read_text, write_new


@dataclass(frozen=True)
class Corrected:
    """What `Calibration.correct` gives.

    Attributes:
        cube: As an ideal array would have measured it.
        stale: Whether the static scene shows that the array has changed since.
        phase_drift_deg: How far each of the calibration's channels had turned against the cube's
            first. NaN for one that the cube lacks, and empty without a signature.
        notes: Sentences for the log.
        scene_change: The share of the stored scene's energy that has changed, on the channel where
            most has. NaN if the scenes were not compared.
        array_moved: Whether it is stale by an antenna or a cable, and not by the room.
        sine_std: The standard deviation that the correction itself adds to sin(azimuth). It
            grows while somebody is near the antennas.
    """

    cube: Cube
    stale: bool = False
    phase_drift_deg: tuple[float, ...] = ()
    notes: tuple[str, ...] = ()
    scene_change: float = np.nan
    array_moved: bool = False
    sine_std: float = 0.0


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """An array and its receivers, as they were measured:

        measured[l, n, m] = response[l, n] · Σ coupling[l, k] · true[k, n, m]
                            · exp(4πj · range_offset_m · f[n] / c)

    Attributes:
        grid: The carrier, antennas and subcarriers. A cube may hold fewer, and any symbols.
        response: Each channel's complex gain, shape (channel, subcarrier).
        signature: The static scene over `response`, of the same shape, to which each frame's
            phases and range zero are held. None if there was none.
        signature_is_reference: Whether it holds the reference alone, and so may be a splitter's.
        range_offset_m: What is added to every range.
        latency_s: Where range zero is on the radio's time base, if it has one.
        reference: What was measured, at the first bearing.
        quality: How well. None if it was not measured.
        settings: Those that it is valid for, by their keys in an experiment file.
        settings_read_back: Those that the radio reported otherwise.
        coupling: Mutual coupling, shape (antenna, antenna). None is the identity.
        bearings: Each place of the reference.
        uncertainty: The table behind `azimuth_std_deg`.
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
    coupling: ComplexArray | None = None
    bearings: tuple[Bearing, ...] = ()
    uncertainty: Uncertainty | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "grid", without_symbols(self.grid))
        for name in ("response", "signature"):
            if (spectra := getattr(self, name)) is not None:
                object.__setattr__(self, name, checked_spectra(name, spectra, self.grid))
        if self.coupling is not None:
            object.__setattr__(self, "coupling", array.checked_coupling(self.coupling, self.grid))
        magnitudes = np.abs(self.response)
        if magnitudes.min() < 1e-6 * magnitudes.max():
            raise InputError("response is zero on a subcarrier, so it cannot be divided out.")
        check_span("range_offset_m", self.range_offset_m, -1e6, 1e6)
        check_span("latency_s", self.latency_s, -10, 10)

    def __repr__(self) -> str:
        antennas, subcarriers = self.response.shape
        return f"Calibration({antennas} antennas, {subcarriers} subcarriers, {self._source()})"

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

    def azimuth_std_deg(self, azimuth_deg: ArrayLike, grid: Grid | None = None) -> RealArray:
        """The calibration's own error in an azimuth, to add in quadrature to that from noise.

        It is the same error in every frame, so averaging does not shrink it.

        Args:
            azimuth_deg: Of any shape.
            grid: The cube's, if it may lack antennas, whose coupling then stays in part.

        Returns:
            One standard deviation in degrees, of that shape. Zero if none is stored.
        """
        azimuths, table = np.asarray(azimuth_deg, float), self.uncertainty
        if table is None:
            return np.zeros(azimuths.shape)
        std_deg: RealArray = np.interp(azimuths, table.azimuth_deg, table.std_deg)
        if grid is None or grid.shape[0] in (1, self.grid.shape[0]):
            return std_deg
        kept = self._part(grid).antennas
        return array.std_of_fewer(std_deg, azimuths, self.coupling, self.grid, kept)

    def embed(self, cube: Cube) -> Cube:
        """What this hardware would measure: the inverse of `apply`.

        Args:
            cube: A true one, on all or some of the calibration's antennas and subcarriers.

        Returns:
            The uncalibrated cube.
        """
        part, z = self._part(cube.grid), cube.z
        if self.coupling is not None:
            matrix = np.linalg.inv(array.decoupling(self.coupling, self.grid, part.antennas))
            z = np.tensordot(matrix.astype(z.dtype), z, 1)
        return Cube(z / self._factors(cube, part).astype(z.dtype)[:, :, None], cube.grid)

    def apply(self, cube: Cube) -> Cube:
        """Take out the response, coupling and range offset, with no look at the static scene.

        Args:
            cube: An uncalibrated one, on all or some of the antennas and subcarriers.

        Returns:
            The cube of an ideal array, if no phase has turned since the calibration.
        """
        part = self._part(cube.grid)
        return self._ideal(cube, part, self._factors(cube, part))

    def correct(self, cube: Cube) -> Corrected:
        """`apply`, and undo whatever the static scene shows to have turned or slipped since.

        Args:
            cube: An uncalibrated one, on all or some of the antennas and subcarriers.

        Returns:
            The cube of an ideal array, what had drifted, and whether the calibration is stale.
        """
        part = self._part(cube.grid)
        factors = self._factors(cube, part)
        if self.signature is None:
            return Corrected(self._ideal(cube, part, factors))
        band, raw, response = band_of(cube.grid), still_part(cube), part.of(self.response)
        still = raw.times(1 / response)
        signature = part.of(self.signature)
        names = [self.antenna_name(index) for index in part.antennas]
        verdict = judge(still, signature, cube.grid, names, bare=self.signature_is_reference)
        # A restart turns the receivers, which lie behind the antennas: undo it before the coupling.
        factors *= np.outer(np.exp(-1j * verdict.phases_rad), band.echo(-verdict.shift_m))
        drift_deg = np.full(len(self.response), np.nan)
        drift_deg[part.antennas] = np.degrees(verdict.phases_rad)
        return Corrected(
            self._ideal(cube, part, factors),
            verdict.cause is not None,
            tuple(drift_deg.tolist()),
            verdict.notes(band.cell),
            verdict.change,
            verdict.array_moved,
            verdict.sine_std,
        )

    def antenna_name(self, index: int) -> str:
        """What messages call an antenna.

        Args:
            index: Its place in the grid.

        Returns:
            Its name, by its number in `rx_channels` where that is stored.
        """
        channels = self.settings.get("radio.rx_channels")
        if isinstance(channels, list) and len(channels) == len(self.response):
            return f"the antenna of channel {channels[index]}"
        return f"antenna {index}"

    def _part(self, grid: Grid) -> Part:
        return part_of(grid, self.grid, "the calibration")

    def _factors(self, cube: Cube, part: Part) -> ComplexArray:
        factors: ComplexArray = band_of(cube.grid).echo(self.range_offset_m)
        return factors / part.of(self.response)

    def _ideal(self, cube: Cube, part: Part, factors: ComplexArray) -> Cube:
        if self.coupling is None:
            return Cube(cube.z * factors.astype(cube.z.dtype)[:, :, None], cube.grid)
        matrix = array.decoupling(self.coupling, self.grid, part.antennas)
        # One small matrix for each subcarrier does both steps in one pass over the cube.
        matrices, z = (matrix * factors.T[:, None, :]).astype(cube.z.dtype), np.empty_like(cube.z)
        np.matmul(matrices, cube.z.swapaxes(0, 1), out=z.swapaxes(0, 1))
        return Cube(z, cube.grid)

    def _source(self) -> str:
        reference = self.reference
        azimuths = [bearing.azimuth_deg for bearing in self.bearings] or [reference.azimuth_deg]
        places = [f"{azimuth:g}°" for azimuth in azimuths]
        if reference.range_m is not None:
            places[0] += f" and {reference.range_m:g} m"
        return f"{reference.kind}, at {', '.join(places)}"

    def summary(self) -> list[tuple[str, str]]:
        """What was measured and how well.

        Returns:
            Rows of (label, text), as `isac calibrate` prints them.
        """
        rows = [("Reference", self._source()), *(self.quality.rows() if self.quality else ())]
        if self.coupling is not None and len(self.coupling) > 1:
            strongest = np.abs(self.coupling - np.diag(self.coupling.diagonal())).max()
            rows.append(("Coupling", f"{20 * np.log10(max(strongest, 1e-3)):.0f} dB, corrected"))
        if self.uncertainty:
            stds = (f"±{self.azimuth_std_deg(at):.1f}° at {at}°" for at in (-45, 0, 45))
            rows.append(("Azimuth error", ", ".join(stds)))
        if self.signature is None:
            scene = "none, so a change of phase will not be noticed"
        elif self.signature_is_reference:
            scene = "the reference alone"
        else:
            scene = "stored, and compared with every frame"
        rows += [("Static scene", scene), ("Range offset", f"{self.range_offset_m:+z.2f} m")]
        if self.latency_s is not None:
            rows.append(("Latency", f"{round(self.latency_s * 1e9, 1) + 0:.1f} ns"))
        return rows + [
            ("Warning", text) for text in (self.quality.warnings if self.quality else ())
        ]

    def to_json(self) -> str:
        """The calibration file's text.

        Returns:
            JSON, from which `from_json` gives back every bit.
        """
        from calibration._model import file

        fields = {name: getattr(self, name) for name in file.CalibrationFile.model_fields}
        return file.dump(file.CalibrationFile, **fields)

    @classmethod
    def from_json(cls, text: str, source: object = "the calibration") -> Calibration:
        """Read a calibration file's text.

        Args:
            text: JSON, of any released version of the format.
            source: Names the text in messages.

        Returns:
            The calibration.
        """
        from calibration._model import file

        fields = dict(file.load(file.CalibrationFile, text, source))
        try:
            for name, value in fields.items():
                if isinstance(value, file.Spectra):
                    fields[name] = value.values(name)
            return cls(**fields | {"grid": fields["grid"].grid()})
        except InputError as error:
            raise InputError(f"{source}: {error}") from None

    def save(self, path: PathLike) -> None:
        """Write a calibration file.

        Args:
            path: A new file. One that exists is never overwritten.
        """
        write_new(path, self.to_json())

    @classmethod
    def load(cls, path: PathLike) -> Calibration:
        """Read a calibration file.

        Args:
            path: As `save` or `isac calibrate` wrote it.

        Returns:
            The calibration.
        """
        return cls.from_json(read_text(path), path)


def warned(calibration: Calibration, warning: str) -> Calibration:
    quality = calibration.quality
    quality = quality and replace(quality, warnings=(*quality.warnings, warning))
    return replace(calibration, quality=quality)
