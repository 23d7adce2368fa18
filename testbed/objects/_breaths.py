"""Rates of breathing in a stretch of channel rows, for the tracker and for whole recordings.

With nobody breathing, the rows are noise of unknown covariance in space and a smooth spectrum in
time: the receiver's own, drift, sway, a curtain. A breath is a spectral line above that. Each peak
of the summed spectrum is tested against its neighbours, as in an ordered-statistic CFAR.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from testbed.model.profiles import power_of
from testbed.objects._channel_history import Sample
from testbed.objects._chest_phase import rotating_echoes
from testbed.support.arrays import ComplexArray, RealArray
from testbed.support.peaks import vertex

SLOWEST_HZ, FASTEST_HZ = 5.5 / 60, 40 / 60
SHORTEST_S = 12.0
_MIN_CYCLES = 2.75  # in the stretch; slower lines have no neighbours below them
_DRIFT_S = 3.0  # the width of the smoother that drift is taken out with: 83% of 6 a minute is left
_OVERSAMPLING = 4
_SINE_SPREAD = 0.18  # the RMS width of a sine window's power, over its length
_GUARD_CELLS, _GUARD_SHARE = 1.75, 0.12  # the window's main lobe, and a real rate's own spread
_REFERENCE_CELLS = 8  # on each side
_EFFICIENCY = 0.45  # of a median (0.6) of cells that the window correlates (0.75)
_SWAY_SLOPE, _EDGE_SLOPE = 2.5, 4.5  # of a spectrum, in decades for each decade of frequency
_MAX_LINES, _RIVALS = 5, 3
_CHEST_MPS = 0.03  # the fastest, with sway
_BLANKING_CHI2 = 6.0  # a breath is blanked by the guard's noise once in 400
_OWN_SHARE = 1 / 3  # of what moves in its direction, that a breath must make up
_LINEAR_M = 0.03  # of wavelength, above which a deep breath's fundamental is its strongest line
_DEEPEST_M = 0.03  # what swings further is no chest
_WORST_STD_HZ = 1 / 60  # a rate that is less sure is not given
# One person also makes harmonics, sidebands and lines of sway. A further line is someone else's
# if it has this share of the first one's power: at a frequency related to it, and at any other.
_RELATED_SHARE, _UNRELATED_SHARE = 0.15, 0.02


@dataclass(frozen=True, eq=False)
class Breath:
    """One source of breathing.

    Attributes:
        rate_hz, std_hz: Its mean rate over the stretch, and one standard deviation.
        chance: That a stretch with nobody breathing gives a line this clear, anywhere in the band.
        signature: The row that it adds at its RMS displacement, in any phase.
        trace: Times, and the chest's displacement in units of its RMS and of either sign.
        is_current: It goes on to the stretch's end.
        is_crowded: Something fast and stronger shares its direction, and may be its cause.
    """

    rate_hz: float
    std_hz: float
    chance: float
    signature: ComplexArray
    trace: RealArray
    is_current: bool
    is_crowded: bool = False

    @property
    def power(self) -> float:
        return float(power_of(self.signature).sum())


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
        false_alarm: The most `chance` that a breath may have.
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
    blanker = _Blanker(guards, stretch, 2 * _CHEST_MPS * frames_s.mean() / wavelength_m)
    found: list[Breath] = []
    swings: list[ComplexArray] = []
    for phase, signature in rotating_echoes(times_s, rows, stretch.weights):
        turning = np.exp(1j * phase) - np.exp(1j * phase).mean()
        rows = rows - np.outer(turning, signature).astype(np.complex64)
        own = Stretch(times_s, phase[:, None])
        phase = own.steady(phase)
        depth_m = 2 * math.sqrt(2) * own.rms(phase) * wavelength_m / (4 * math.pi)
        lines = _lines(own, phase[:, None], false_alarm) if depth_m < _DEEPEST_M else []
        if lines and not blanker.follows(signature, turning):
            found.append(replace(lines[0], signature=signature))
        else:
            swings.append(signature)
    steady = stretch.steady(_real(rows))
    white = steady if whitener is None else steady @ whitener.astype(np.float32)
    lines = _lines(stretch, white, false_alarm)
    for line in lines:
        # From the line's own cell, which holds nothing of anyone who breathes at another rate.
        cell = stretch.spectra(steady, np.abs(stretch.around(line.rate_hz)[0]).argmin())
        signature = _complex(_direction(cell) * abs(cell @ _direction(cell)))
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
        is_crowded = not (is_alone or is_calm) or blanker.follows(signature, line.trace[1])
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


class Stretch:
    """Uneven times, each with a weight that falls where something larger than a breath happens."""

    def __init__(self, times_s: RealArray, values: RealArray) -> None:
        self.times_s = times_s
        self.apart_s = (times_s - times_s[:, None]).astype(np.float32)
        step_s = float(np.median(np.diff(times_s)))
        duration_s = float(np.ptp(times_s)) + step_s
        # Above this, a rate could be the alias of another in the band.
        self.fastest_hz = min(FASTEST_HZ, 1 / step_s - FASTEST_HZ)
        self.weights = np.ones(len(times_s), np.float32)
        self._kernel = np.exp(-0.5 * np.minimum((self.apart_s / _DRIFT_S) ** 2, 60))
        for _ in range(3):
            self._drift = self._smoother()
            energies = np.square(self.steady(values)).sum(axis=1)
            # A sine's peak has 3.7 times the energy of this quantile, so a breath is left whole.
            limit = 5 * np.quantile(energies, 0.35) + 1e-30
            self.weights = (limit / np.maximum(energies, limit)).astype(np.float32)
        self._drift = self._smoother()
        self.step_hz = 1 / (duration_s * _OVERSAMPLING)
        top_hz = min(0.5 / step_s, 2 * FASTEST_HZ)
        steps = np.arange(0.75 * _OVERSAMPLING, top_hz * duration_s * _OVERSAMPLING)
        self.frequencies_hz = steps * self.step_hz
        since_s = times_s - times_s[0] + step_s / 2
        window = self.weights * np.sin(math.pi * since_s / duration_s)
        # Where part of the stretch has no weight, cells are as wide as a shorter one's.
        spread_s = math.sqrt(np.cov(since_s, aweights=window**2, bias=True))
        self.cell_hz = max(1 / duration_s, _SINE_SPREAD / (spread_s + 1e-9))
        self.cell_steps = round(self.cell_hz / self.step_hz)
        passed = 1 - np.exp(-2 * (math.pi * _DRIFT_S * self.frequencies_hz) ** 2)
        phases = 2 * math.pi * np.outer(self.frequencies_hz, since_s)
        gains = window * math.sqrt(2) / window.sum() / passed[:, None]
        self._transform = np.array([np.cos(phases) * gains, -np.sin(phases) * gains], np.float32)

    def _smoother(self) -> RealArray:
        """A weighted straight line through each time's neighbours, as a matrix."""
        near = self._kernel * np.maximum(self.weights, 1e-6)
        near /= near.sum(axis=1, keepdims=True)
        centres_s = (near * self.apart_s).sum(axis=1, keepdims=True)
        offsets_s = self.apart_s - centres_s
        spreads = (near * offsets_s**2).sum(axis=1, keepdims=True) + 1e-4
        return np.asarray(near * (1 - centres_s * offsets_s / spreads))

    def steady(self, values: RealArray) -> RealArray:
        """Without drift."""
        return np.asarray(values - self._drift @ values)

    def spectra(self, values: RealArray, at: slice | np.intp = np.s_[:]) -> ComplexArray:
        """Of steady values, shape (frequency, ...). A sine's peak is its RMS."""
        real, imaginary = self._transform[:, at] @ values
        return np.asarray(real + 1j * imaginary)

    def power(self, series: ComplexArray) -> RealArray:
        """The spectrum of one complex series, at both signs of frequency together."""
        parts = np.array([series.real, series.imag], np.float32).T
        return np.asarray(power_of(self.spectra(parts)).sum(axis=1))

    def rms(self, trace: RealArray) -> float:
        return math.sqrt(np.average(trace**2, weights=self.weights)) + 1e-30

    def regress(self, trace: RealArray, values: RealArray) -> RealArray:
        """What goes with a trace of RMS 1."""
        return np.asarray((self.weights * trace) @ values / self.weights.sum())

    def sine(self, trace: RealArray, rate_hz: float) -> RealArray:
        """The sine of RMS 1 at that rate that is in phase with a trace."""
        turns = np.exp(2j * math.pi * rate_hz * self.times_s)
        return np.asarray(
            math.sqrt(2) * np.cos(np.angle(turns * np.vdot(turns, self.weights * trace)))
        )

    def around(self, rate_hz: float) -> tuple[RealArray, float]:
        """Each frequency's distance from a line, and how far the line itself reaches."""
        reach_hz = max(_GUARD_CELLS * self.cell_hz, _GUARD_SHARE * rate_hz)
        return self.frequencies_hz - rate_hz, reach_hz


def _lines(stretch: Stretch, values: RealArray, false_alarm: float) -> list[Breath]:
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
            chance, snr, beam = _tested(stretch, spectra, at, removed, false_alarm / trials)
            if chance * trials < false_alarm:
                break
        else:
            break
        found.append((at, chance * trials, snr, beam))
        spectra = _without(spectra, _direction(spectra[at]))
        removed.append(at)
    lines = []
    for at, chance, snr, beam in found:
        beams = [beam]
        if len(found) > 1:  # or the least-squares beam on its sine, which nulls the other lines
            cells = whole[removed]
            span = np.linalg.qr(np.concatenate([[beam], cells.real, cells.imag]).T)[0]
            roots = np.sqrt(stretch.weights)
            sine = stretch.sine(values @ beam, frequencies_hz[at])
            beams.append(
                span @ np.linalg.lstsq(values @ span * roots[:, None], sine * roots, 0.03)[0]
            )
        measured = (_measured(stretch, values @ each, at, chance, snr) for each in beams)
        lines.append(min(measured, key=lambda each: each.std_hz))
    return lines


def _tested(
    stretch: Stretch, spectra: ComplexArray, at: int, censored: list[int], false_alarm: float
) -> tuple[float, float, RealArray]:
    """`_cfar` and the beam on the line, with a null on each of its rivals where that helps.

    Rivals are the strongest other cells: sway, or someone else's line among its references.
    """
    best = (*_cfar(stretch, spectra, at, censored), _direction(spectra[at]))
    apart_hz, reach_hz = stretch.around(stretch.frequencies_hz[at])
    for _ in range(min(_RIVALS, spectra.shape[1] - 2)):
        if not false_alarm / 1000 < best[0] < 0.2:  # the answer is plain
            break
        rival = int(np.argmax(power_of(spectra).sum(axis=1) * (np.abs(apart_hz) > reach_hz)))
        spectra, censored = _without(spectra, _direction(spectra[rival])), [*censored, rival]
        chance, snr = _cfar(stretch, spectra, at, censored)
        if chance < best[0] / 10:
            best = chance, snr, _direction(spectra[at])
    return best


def _direction(line: ComplexArray) -> RealArray:
    """The long axis of the ellipse that a line of real values goes round."""
    axis = (line * np.exp(-0.5j * np.angle(line @ line))).real
    return np.asarray(axis / (np.linalg.norm(axis) + 1e-30))


def _without(spectra: ComplexArray, direction: RealArray) -> ComplexArray:
    return spectra - np.outer(spectra @ direction, direction)


def _running_floor(power: RealArray) -> RealArray:
    from scipy.ndimage import median_filter

    return np.asarray(median_filter(power, 2 * _REFERENCE_CELLS * _OVERSAMPLING + 1)) + 1e-30


def _cfar(
    stretch: Stretch, spectra: ComplexArray, at: int, censored: list[int]
) -> tuple[float, float]:
    """The chance that one cell stands so far above its neighbours, and its SNR in one direction.

    A cell's power is a sum over directions of unequal variance. It is taken to be gamma
    distributed, with the shape that the neighbours' covariance gives (Satterthwaite).
    Projecting a cell's direction out takes its noise too, so such cells are `censored`.
    """
    from scipy.special import fdtrc, gammaincinv

    frequencies_hz, rate_hz = stretch.frequencies_hz, stretch.frequencies_hz[at]
    power = power_of(spectra).sum(axis=1).astype(float) + 1e-30
    apart_hz, reach_hz = stretch.around(rate_hz)
    near = np.abs(apart_hz) <= reach_hz + _REFERENCE_CELLS * stretch.cell_hz
    for cell in censored:
        near &= np.abs(frequencies_hz - frequencies_hz[cell]) > stretch.cell_hz
    below, above = near & (apart_hz < -0.99 * reach_hz), near & (apart_hz > 0.99 * reach_hz)
    if not below.any():
        return 1.0, 1.0
    low_hz, level = frequencies_hz[below].mean(), _median(power[below])
    share = 0.0  # that the upper side has in the level
    if above.any():
        low, high_hz, high = level, frequencies_hz[above].mean(), _median(power[above])
        # Drift and sway fall as a power of frequency. What falls much faster has an edge, as a
        # curtain's spectrum may, and the lower side's level could hold right up to it.
        slope = math.log(low / high) / math.log(high_hz / low_hz)
        smooth = min(max((_EDGE_SLOPE - slope) / (_EDGE_SLOPE - _SWAY_SLOPE), 0), 1)
        level = max(high, low * (low_hz / rate_hz) ** (smooth * min(slope, _SWAY_SLOPE)))
        share = smooth * math.log(rate_hz / low_hz) / math.log(high_hz / low_hz)
    variance = (1 - share) ** 2 / below.sum() + share**2 / max(above.sum(), 1)
    references = max(_EFFICIENCY / variance / stretch.cell_steps, 0.5)
    cells = np.append(np.flatnonzero(below | above)[:: stretch.cell_steps], at)
    picked = spectra[cells].astype(complex)
    overlaps, products = power_of(picked @ picked.conj().T), np.outer(power[cells], power[cells])
    pairs = np.abs(cells - cells[:, None]) >= 1.75 * stretch.cell_steps  # nearer ones correlate
    # A high cell is likeliest along the strongest direction, so the cell's own counts as well.
    shapes = [products[x].sum() / (overlaps[x].sum() + 1e-300) for x in (pairs, np.s_[-1, :-1])]
    shape = max(min(shapes), 1.0)
    ratio = power[at] / level * gammaincinv(shape, 0.5) / shape
    chance = fdtrc(2 * shape, 2 * shape * references, ratio)
    return float(chance), float((ratio - 1) * shape)


def _median(values: RealArray) -> float:
    return float(np.sort(values)[len(values) // 2])


def _measured(stretch: Stretch, trace: RealArray, at: int, chance: float, snr: float) -> Breath:
    """A line's rate from its trace. The error bar covers noise and the breaths' own unevenness."""
    times_s, weights = stretch.times_s, stretch.weights
    trace = trace / stretch.rms(trace)
    sizes = np.abs(stretch.spectra(trace))
    first = max(at - _OVERSAMPLING // 2, 1)
    at = first + int(sizes[first:-1][: _OVERSAMPLING + 1].argmax())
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
    noise = stretch.cell_hz**2 / (math.pi * max(snr, 1e-3))  # twice the Cramér-Rao bound
    sizes = np.abs(envelope) / (near.sum(axis=1) + 1e-30)
    return Breath(
        rate_hz,
        math.sqrt(noise + uneven + bias),
        chance,
        np.zeros(0, complex),
        np.array([times_s, trace]),
        bool(sizes[-1] > np.median(sizes) / 3),
    )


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
    reach_hz = stretch.cell_hz * (_GUARD_CELLS if order == 1 else 1)
    return order if order <= 4 and abs(line.rate_hz - order * parent.rate_hz) < reach_hz else 0


def _is_part_of(signature: ComplexArray, parent: ComplexArray, share: float) -> bool:
    """Whether less than that share of the parent's power is left of it, beside the parent."""
    power = power_of(parent).sum()
    return bool(
        power_of(signature).sum() - abs(np.vdot(parent, signature)) ** 2 / power < share * power
    )


def _distinct(found: list[Breath], stretch: Stretch) -> list[Breath]:
    """Without the lines that another one's source accounts for."""

    def rank(line: Breath) -> float:
        """A harmonic goes after its fundamental, unless that is far weaker."""
        has_parent = any(
            _order_of(line, x, stretch) > 1 and x.power > line.power / 2 for x in found
        )
        return float(-line.power * line.rate_hz**1.5 * (not has_parent))

    def is_explained(line: Breath, parent: Breath) -> bool:
        if not _order_of(line, parent, stretch):
            return (
                line.power * line.rate_hz**2 < _UNRELATED_SHARE * parent.power * parent.rate_hz**2
            )
        is_copy = abs(stretch.regress(line.trace[1], parent.trace[1])) > 0.8
        return bool(is_copy) or _is_part_of(line.signature, parent.signature, _RELATED_SHARE)

    kept: list[Breath] = []
    for line in sorted(found, key=rank):
        if not any(is_explained(line, parent) for parent in kept):
            kept.append(line)
    return kept
