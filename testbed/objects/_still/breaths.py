"""Who breathes in a stretch of channel rows: the rate estimator of the tracker and of recordings.

A line is a breath unless the guard channel, its size or a stronger line says otherwise.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from testbed.model.profiles import power_of
from testbed.objects._still.channel import CHEST_MPS, Sample
from testbed.objects._still.chest_phase import rotating_echoes
from testbed.objects._still.lines import Breath, find_lines, long_axis
from testbed.objects._still.stretch import GUARD_CELLS, SLOWEST_HZ, Stretch
from testbed.support.arrays import ComplexArray, RealArray

SHORTEST_S = 12.0
_BLANKING_CHI2 = 6.0  # a breath is blanked by the guard's noise once in 400
_OWN_SHARE = 1 / 3  # of what moves in its direction, that a breath must make up
_LINEAR_M = 0.03  # of wavelength, above which a deep breath's fundamental is its strongest line
_SWAY_HZ = 0.1  # most sway is slower
_SURE_FUNDAMENTAL = 1e-4  # the most chance of a weak line that claims a stronger one
_DEEPEST_M = 0.03  # what swings further is no chest
_WORST_STD_HZ = 1 / 60  # a rate that is less sure is not given
# One person also makes harmonics, sidebands and lines of sway. A further line is someone else's
# if it has this share of the first one's power: at a frequency related to it, and at any other.
_RELATED_SHARE, _UNRELATED_SHARE = 0.15, 0.02


def find_breaths(
    samples: Sequence[Sample],
    wavelength_m: float,
    false_alarm: float,
    whitener: RealArray | None = None,
) -> list[Breath]:
    """Everyone whose breathing is evident, strongest first.

    Args:
        samples: In order, at any spacing.
        wavelength_m: The carrier's.
        false_alarm: The most `chance_in_sway` that a breath may have.
        whitener: For the rows' real and imaginary parts, where their noise is far from white.
    """
    if len(samples) < SHORTEST_S or samples[-1].time_s - samples[0].time_s < SHORTEST_S:
        return []
    times_s, rows, guards, _, frames_s = map(np.array, zip(*samples, strict=True))
    rows, guards = rows - rows.mean(axis=0), guards - guards.mean(axis=0)
    if not (scale := float(np.abs(rows).max())):
        return []
    rows, guards = (np.asarray(each / scale, np.complex64) for each in (rows, guards))
    stretch = Stretch(times_s, _real(rows))
    blanker = _Blanker(guards, stretch, 2 * CHEST_MPS * frames_s.mean() / wavelength_m)
    found: list[Breath] = []
    swings: list[ComplexArray] = []
    for phase, signature in rotating_echoes(times_s, rows, stretch.weights):
        turning = np.exp(1j * phase) - np.exp(1j * phase).mean()
        own = Stretch(times_s, phase[:, None])
        phase = own.steady(phase)
        depth_m = 2 * math.sqrt(2) * own.rms(phase) * wavelength_m / (4 * math.pi)
        lines = find_lines(own, phase[:, None], false_alarm) if depth_m < _DEEPEST_M else []
        is_clean = bool(lines) and lines[0].std_hz < _WORST_STD_HZ / 2
        if wavelength_m > _LINEAR_M and depth_m < _DEEPEST_M and not is_clean:
            break  # sway turns it, and the breath is still a line of the rows themselves
        rows = rows - np.outer(turning, signature).astype(np.complex64)
        if lines and not blanker.follows(signature, turning):
            found.append(replace(lines[0], signature=signature))
        else:
            swings.append(signature)
    steady = stretch.steady(_real(rows))
    white = steady if whitener is None else steady @ whitener.astype(np.float32)
    lines = find_lines(stretch, white, false_alarm)
    for line in lines:
        # From the line's own cell, which holds nothing of anyone who breathes at another rate.
        cell = stretch.spectra(steady, np.abs(stretch.around(line.rate_hz)[0]).argmin())
        signature = _complex(long_axis(cell) * abs(cell @ long_axis(cell)))
        along = _complex(steady) @ signature.conj() / power_of(signature).sum()
        is_alone = stretch.rms(np.abs(along)) ** 2 < 1 / _OWN_SHARE
        is_calm = blanker.is_calm(signature)
        if (
            blanker.has_line(signature, line.rate_hz)
            or any(_is_part_of(signature, each, _UNRELATED_SHARE) for each in swings)
            or (
                not (is_calm and wavelength_m > _LINEAR_M) and _is_comb(stretch, line, along, lines)
            )
        ):
            continue
        is_crowded = not is_calm and (not is_alone or blanker.follows(signature, line.trace[1]))
        found.append(replace(line, signature=signature, is_crowded=is_crowded))
    return [
        replace(each, signature=each.signature * scale)
        for each in _distinct(found, stretch)
        if SLOWEST_HZ <= each.rate_hz <= stretch.fastest_hz and each.std_hz < _WORST_STD_HZ
    ]


def _real(rows: ComplexArray) -> RealArray:
    return np.ascontiguousarray(rows).view(rows.real.dtype)


def _complex(parts: RealArray) -> ComplexArray:
    return np.asarray(parts[..., ::2] + 1j * parts[..., 1::2])


class _Blanker:
    """What the guard channel says of a source. A chest stays within `cells` of zero Doppler."""

    def __init__(self, guards: ComplexArray, stretch: Stretch, cells: float) -> None:
        self._guards, self._stretch, self._limit = guards, stretch, cells**2
        self._shares = stretch.weights / stretch.weights.sum()

    def has_line(self, signature: ComplexArray, rate_hz: float) -> bool:
        """Whether the guard has the same line, as for a fan's alias or a curtain's wide swing."""
        power = self._stretch.power(self._stretch.steady(self._along(signature)))
        at = np.abs(self._stretch.frequencies_hz - rate_hz).argmin()
        return bool(power[at] > self._limit**2 + _BLANKING_CHI2 * np.median(power))

    def follows(self, signature: ComplexArray, waveform: ComplexArray | RealArray) -> bool:
        """Whether the guard has the same waveform. What a walker adds to a breath's has it too."""
        guard = self._along(signature)
        fit = self._shares * waveform.conj() / (self._shares @ power_of(waveform))
        gain = fit @ guard
        variance = power_of(fit) @ power_of(guard - gain * waveform)
        return bool(abs(gain) ** 2 > self._limit**2 + _BLANKING_CHI2 * variance)

    def is_calm(self, signature: ComplexArray) -> bool:
        """Whether nothing fast shares its direction."""
        some = self._guards[:, :: 1 + self._guards.shape[1] // 32] * np.sqrt(self._shares)[:, None]
        noise = np.median(np.linalg.svd(some, compute_uv=False)) ** 2 / power_of(signature).sum()
        return bool(self._shares @ power_of(self._along(signature)) <= self._limit + 4 * noise)

    def _along(self, signature: ComplexArray) -> ComplexArray:
        return np.asarray(self._guards @ signature.conj() / power_of(signature).sum())


def _is_comb(stretch: Stretch, line: Breath, along: ComplexArray, lines: list[Breath]) -> bool:
    """Whether it is only one of the many lines that a large swing makes in its direction.

    One other line may be a second person's, and does not count.
    """
    power = stretch.power(along)
    excess = np.maximum(power - 2 * np.median(power), 0)
    excess *= stretch.frequencies_hz > 0.4 * line.rate_hz

    def share(each: Breath) -> float:
        apart_hz, reach_hz = stretch.around(each.rate_hz)
        return float(excess[np.abs(apart_hz) < reach_hz].sum())

    others = (x for x in lines if not (_order_of(x, line, stretch) or _order_of(line, x, stretch)))
    return bool(share(line) < _OWN_SHARE * (excess.sum() - max(map(share, others), default=0)))


def _order_of(line: Breath, parent: Breath, stretch: Stretch) -> int:
    """Which harmonic of the parent it lies at, or 0. Sway puts sidebands about the first."""
    order = round(line.rate_hz / parent.rate_hz)
    reach_hz = stretch.cell_hz * (GUARD_CELLS if order == 1 else 1)
    return order if order <= 4 and abs(line.rate_hz - order * parent.rate_hz) < reach_hz else 0


def _is_part_of(signature: ComplexArray, parent: ComplexArray, share: float) -> bool:
    """Whether less than that share of the parent's power is left of it, beside the parent."""
    power = power_of(parent).sum()
    return bool(
        power_of(signature).sum() - abs(np.vdot(parent, signature)) ** 2 / power < share * power
    )


def _distinct(found: list[Breath], stretch: Stretch) -> list[Breath]:
    """Without the lines that another one's source accounts for."""

    def is_harmonic(line: Breath, parent: Breath) -> bool:
        """The fundamental may be the weaker, where the radio's delay took most of it."""
        outside = _RELATED_SHARE * line.power / parent.power
        is_alike = _is_part_of(line.signature, parent.signature, outside)
        is_sure = parent.chance_in_sway < _SURE_FUNDAMENTAL
        return _order_of(line, parent, stretch) > 1 and is_alike and is_sure

    def rank(line: Breath) -> float:
        """A harmonic goes after its fundamental."""
        has_parent = any(
            is_harmonic(line, x) or (_order_of(line, x, stretch) > 1 and x.power > line.power / 2)
            for x in found
        )
        return float(-line.power * line.rate_hz**1.5 * (not has_parent))

    def is_explained(line: Breath, parent: Breath) -> bool:
        if not _order_of(line, parent, stretch):
            is_sideband = abs(line.rate_hz - parent.rate_hz) < _SWAY_HZ
            is_faint = is_sideband or line.power < _RELATED_SHARE * parent.power
            if is_faint and _is_part_of(line.signature, parent.signature, _UNRELATED_SHARE):
                return True
            return (
                line.power * line.rate_hz**2 < _UNRELATED_SHARE * parent.power * parent.rate_hz**2
            )
        if is_harmonic(line, parent):
            return True
        is_copy = abs(stretch.regress(line.trace[1], parent.trace[1])) > 0.8
        return bool(is_copy) or _is_part_of(line.signature, parent.signature, _RELATED_SHARE)

    kept: list[Breath] = []
    for line in sorted(found, key=rank):
        if not any(is_explained(line, parent) for parent in kept):
            kept.append(line)
    return kept
