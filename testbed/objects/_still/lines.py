"""Spectral lines in the band of breathing, at a stated false-alarm rate.

With nobody breathing, the rows are noise of unknown covariance in space and a smooth spectrum in
time: the receiver's own, drift, sway, a curtain. A breath is a line above that. Each peak of the
summed spectrum is tested against its neighbours, as in an ordered-statistic CFAR.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from testbed.model.profiles import power_of
from testbed.objects._still.stretch import FASTEST_HZ, OVERSAMPLING, Stretch
from testbed.support.arrays import ComplexArray, RealArray
from testbed.support.peaks import vertex

_MIN_CYCLES = 2.75  # in the stretch; slower lines have no neighbours below them
_REFERENCE_CELLS = 8  # on each side
_EFFICIENCY = 0.45  # of a median (0.6) of cells that the window correlates (0.75)
_EDGE_ODDS = 0.02  # that a falling spectrum has an edge, before it is looked at
_SWAY_SLOPE, _EDGE_SLOPE = 3.0, 4.0  # of a spectrum, in decades for each decade of frequency
_MAX_LINES, _RIVALS = 5, 3


@dataclass(frozen=True, eq=False)
class Breath:
    """One source of breathing.

    Attributes:
        rate_hz, std_hz: Its mean rate over the stretch, and one standard deviation.
        chance: That a stretch with nobody breathing gives a line this clear, anywhere in the band.
        chance_in_sway: The same, given that the background is a body's sway, which has no edge.
        signature: The row that it adds at its RMS displacement, in any phase.
        trace: Times, and the chest's displacement in units of its RMS and of either sign.
        is_current: It goes on to the stretch's end.
        is_masked: Something larger hides the last breath, so it may have ended unnoticed.
        is_crowded: Something fast and stronger shares its direction, and may be its cause.
    """

    rate_hz: float
    std_hz: float
    chance: float
    chance_in_sway: float
    signature: ComplexArray
    trace: RealArray
    is_current: bool
    is_masked: bool
    is_crowded: bool = False

    @property
    def power(self) -> float:
        return float(power_of(self.signature).sum())


def find_lines(stretch: Stretch, values: RealArray, false_alarm: float) -> list[Breath]:
    """The significant lines, each found with the directions of those before it projected out."""
    frequencies_hz, spectra = stretch.frequencies_hz, stretch.spectra(values)
    searched = (frequencies_hz >= _MIN_CYCLES * stretch.cell_hz) & (frequencies_hz <= FASTEST_HZ)
    # Peaks between cells, and further tests without rivals, each double a cell's chance.
    trials = 4 * max(searched.sum() / stretch.cell_steps, 1)
    whole, found = spectra, []
    removed: list[int] = []
    while len(removed) < min(_MAX_LINES, values.shape[1]):
        power = power_of(spectra).sum(axis=1)
        tops = np.flatnonzero((np.diff(np.sign(np.diff(power))) < 0) & searched[1:-1]) + 1
        if not len(tops):
            break
        # By speed more than by size, since sway is large and slow.
        tops = tops[np.argsort(-power[tops] * frequencies_hz[tops] ** 1.5)]
        clearest = tops[np.argmax(power[tops] / _running_floor(power)[tops])]
        for at in dict.fromkeys([*tops[:2], clearest]):
            test, beam = _tested(stretch, spectra, at, removed, false_alarm / trials)
            if test.chance_in_sway * trials < false_alarm:
                break
        else:
            break
        found.append(
            (at, _Test(test.chance_in_sway * trials, test.chance * trials, test.snr), beam)
        )
        spectra = _without(spectra, long_axis(spectra[at]))
        removed.append(at)
    lines = []
    for at, test, beam in found:
        beams = [beam]
        if len(found) > 1:  # or the least-squares beam on its sine, which nulls the other lines
            cells = whole[removed]
            span = np.linalg.qr(np.concatenate([[beam], cells.real, cells.imag]).T)[0]
            roots = np.sqrt(stretch.weights)
            sine = stretch.sine(values @ beam, frequencies_hz[at])
            beams.append(
                span @ np.linalg.lstsq(values @ span * roots[:, None], sine * roots, 0.03)[0]
            )
        measured = (_measured(stretch, values @ each, at, test) for each in beams)
        lines.append(min(measured, key=lambda each: each.std_hz))
    return lines


def _tested(
    stretch: Stretch, spectra: ComplexArray, at: int, censored: list[int], false_alarm: float
) -> tuple[_Test, RealArray]:
    """`_cfar` and the beam on the line, with a null on each of its rivals where that helps.

    Rivals are the strongest other cells: sway, or someone else's line among its references.
    """
    best, beam = _cfar(stretch, spectra, at, censored), long_axis(spectra[at])
    apart_hz, reach_hz = stretch.around(stretch.frequencies_hz[at])
    for _ in range(min(_RIVALS, spectra.shape[1] - 2)):
        if best.chance < false_alarm / 1000 or best.chance_in_sway > 0.2:  # the answer is plain
            break
        rival = int(np.argmax(power_of(spectra).sum(axis=1) * (np.abs(apart_hz) > reach_hz)))
        spectra, censored = _without(spectra, long_axis(spectra[rival])), [*censored, rival]
        test = _cfar(stretch, spectra, at, censored)
        if test.chance_in_sway < best.chance_in_sway / 10:
            best, beam = test._replace(chance=min(test.chance, best.chance)), long_axis(spectra[at])
    return best, beam


def long_axis(line: ComplexArray) -> RealArray:
    """The long axis of the ellipse that a line of real values goes round."""
    axis = (line * np.exp(-0.5j * np.angle(line @ line))).real
    return np.asarray(axis / (np.linalg.norm(axis) + 1e-30))


def _without(spectra: ComplexArray, direction: RealArray) -> ComplexArray:
    return np.asarray(spectra - np.outer(spectra @ direction, direction))


def _running_floor(power: RealArray) -> RealArray:
    from scipy.ndimage import median_filter

    return np.asarray(median_filter(power, 2 * _REFERENCE_CELLS * OVERSAMPLING + 1) + 1e-30)


class _Test(NamedTuple):
    """A cell's chances as `Breath` has them for a whole band, and its SNR in one direction."""

    chance_in_sway: float
    chance: float
    snr: float


def _cfar(stretch: Stretch, spectra: ComplexArray, at: int, censored: list[int]) -> _Test:
    """The chance that one cell stands so far above its neighbours.

    A cell's power is a sum over directions of unequal variance. It is taken to be gamma
    distributed, with the shape that the neighbours' covariance gives (Satterthwaite).
    Projecting a cell's direction out takes its noise too, so such cells are `censored`.
    """
    from scipy.special import expit, fdtrc, gammaincinv

    frequencies_hz, rate_hz = stretch.frequencies_hz, stretch.frequencies_hz[at]
    power = power_of(spectra).sum(axis=1).astype(float) + 1e-30
    apart_hz, reach_hz = stretch.around(rate_hz)
    near = np.abs(apart_hz) <= reach_hz + _REFERENCE_CELLS * stretch.cell_hz
    for cell in censored:
        near &= np.abs(frequencies_hz - frequencies_hz[cell]) > stretch.cell_hz
    below, above = near & (apart_hz < -0.99 * reach_hz), near & (apart_hz > 0.99 * reach_hz)
    if not below.any():
        return _Test(1.0, 1.0, 0.0)
    cells = np.append(np.flatnonzero(below | above)[:: stretch.cell_steps], at)
    picked = spectra[cells].astype(complex)
    overlaps, products = power_of(picked @ picked.conj().T), np.outer(power[cells], power[cells])
    pairs = np.abs(cells - cells[:, None]) >= 1.75 * stretch.cell_steps  # nearer ones correlate
    # A high cell is likeliest along the strongest direction, so the cell's own counts as well.
    shapes = [products[x].sum() / (overlaps[x].sum() + 1e-300) for x in (pairs, np.s_[-1, :-1])]
    shape = max(min(shapes), 1.0)
    excess = power[at] * gammaincinv(shape, 0.5) / shape

    def chance_at(level: float, share: float) -> float:
        """`share` is the upper side's in the level."""
        variance = (1 - share) ** 2 / below.sum() + share**2 / max(above.sum(), 1)
        references = max(_EFFICIENCY / variance / stretch.cell_steps, 0.5)
        return float(fdtrc(2 * shape, 2 * shape * references, excess / level))

    low_hz, low = frequencies_hz[below].mean(), _median(power[below])
    if not above.any():
        return _Test(chance_at(low, 0), chance_at(low, 0), float((excess / low - 1) * shape))
    high_hz, high = frequencies_hz[above].mean(), _median(power[above])
    # Drift and sway fall as a power of frequency. A curtain's spectrum may instead be flat up to
    # an edge, which shows as a fall that is too steep, or as none within the lower side.
    slope = math.log(low / high) / math.log(high_hz / low_hz)
    used = min(slope, _SWAY_SLOPE)
    level = max(high, low * (low_hz / rate_hz) ** used)
    log_odds = math.log(_EDGE_ODDS) + 2 * max(slope - _EDGE_SLOPE, 0) ** 2
    log_odds += _flatness(frequencies_hz[below], power[below], used, shape / stretch.cell_steps)
    edge = expit(log_odds) if slope > 0 else 0
    share = math.log(rate_hz / low_hz) / math.log(high_hz / low_hz)
    in_sway = chance_at(level, share)
    chance = (1 - edge) * in_sway + edge * chance_at(low, 0)
    return _Test(in_sway, float(chance), float((excess / level - 1) * shape))


def _flatness(frequencies_hz: RealArray, power: RealArray, slope: float, looks: float) -> float:
    """The log likelihood ratio that a spectrum is flat, and does not fall at that slope.

    Each of its values is worth that many independent `looks`.
    """
    if not (half := len(power) // 2):
        return 0.0
    logs = np.log([power, frequencies_hz])
    fall, span = logs[:, :half].mean(axis=1) - logs[:, -half:].mean(axis=1)
    return float(((fall + slope * span) ** 2 - fall**2) * looks * half * _EFFICIENCY / 4)


def _median(values: RealArray) -> float:
    return float(np.sort(values)[len(values) // 2])


def _measured(stretch: Stretch, trace: RealArray, at: int, test: _Test) -> Breath:
    """A line's rate from its trace. The error bar covers noise and the breaths' own unevenness."""
    times_s, weights = stretch.times_s, stretch.weights
    trace = trace / stretch.rms(trace)
    sizes = np.abs(stretch.spectra(trace))
    first = max(at - OVERSAMPLING // 2, 1)
    at = first + int(sizes[first:-1][: OVERSAMPLING + 1].argmax())
    steps = np.clip(vertex(*sizes[at - 1 : at + 2]), -1, 1)
    rate_hz = float(stretch.frequencies_hz[at] + steps * stretch.step_hz)
    # The complex envelope at each breath. Its turn from one to the next is that breath's own rate.
    marks_s = np.arange(times_s[-1] - 0.5 / rate_hz, times_s[0], -1 / rate_hz)[::-1]
    near = np.exp(-2 * ((times_s - marks_s[:, None]) * rate_hz) ** 2) * weights
    envelope = near @ (trace * np.exp(-2j * math.pi * rate_hz * times_s))
    turns = envelope[1:] * envelope[:-1].conj()
    offsets_hz, shares = np.angle(turns) * rate_hz / (2 * math.pi), np.abs(turns) + 1e-30
    uneven = np.average(offsets_hz**2, weights=shares) / len(turns)
    bias = np.average(offsets_hz, weights=shares) ** 2
    noise = stretch.cell_hz**2 / (math.pi * max(test.snr, 1e-3))  # twice the Cramér-Rao bound
    sizes = np.abs(envelope) / (near.sum(axis=1) + 1e-30)
    return Breath(
        rate_hz,
        math.sqrt(noise + uneven + bias),
        test.chance,
        test.chance_in_sway,
        np.zeros(0, complex),
        np.array([times_s, trace]),
        bool(sizes[-1] > np.median(sizes) / 3),
        bool(weights[times_s >= times_s[-1] - 0.5 / rate_hz].mean() < 0.6),
    )
