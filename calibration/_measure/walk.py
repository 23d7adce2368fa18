"""A whole walk, reduced to the spectrum that one point on its bearing would have given.

Every Doppler bin of every frame is one look at the walker. Copies in the walls come from
elsewhere, later, and with a new phase in each frame. So the looks are averaged robustly, at the
echo's leading edge, and their scatter between frames is the error.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibration._measure.stride import Stride
from calibration._model.array import sine_error
from calibration._signal.spectra import Band, band_of, energies, unit
from testbed import Grid
from testbed.support.arrays import ComplexArray, RealArray

# These were chosen on simulated rooms, other than those that the manual reports.
_BODY_SPREAD = 0.002  # a gait's median is mostly over 0.01, and a gliding point has next to none
_LEAD_CELLS = 0.5  # costs 4 dB of SNR, and nulls a copy that is half a range cell late
_CLEAR_SNR = 1e3  # of a frame, above which its error comes from the room and not from noise
_ROUNDS = 6  # of reweighting
_SHAPES = 12  # polynomials across the band: they span the copies of a room 30 m long
_RIPPLE = 0.01  # the size of each in a radio's filters, unless the walk shows more
_INDEPENDENT_FRAMES = 4  # copies are always late, so their ripple averages out over no more
_APART_DEG = 10.0  # from the middle of a body 0.7 m wide to its edge, at 2 m
_ALIKE = 0.3  # the correlation of two echoes that are 0.56 of a range cell apart
_BLOCKS = 7  # stretches of the walk, each long enough for the copies' phases to change


@dataclass(frozen=True)
class Walk:
    """What the frames with a walker in them say together.

    Attributes:
        spectrum: Shape (channel, subcarrier), with the noise of the whole walk.
        is_body: Whether the walker has limbs, rather than being one point.
        departures: Each frame's echo over the walk's, shape (frame, channel).
        weights: Of the frames. Their sum is one.
        elsewhere: The share of each frame's moving power that is not where its strongest echo is.
        look_error: The median error of one look, in sin(azimuth).
    """

    spectrum: ComplexArray
    is_body: bool
    departures: ComplexArray
    weights: RealArray
    elsewhere: RealArray
    look_error: float

    def error_of(self, values: RealArray) -> RealArray:
        """The standard error of the mean of something that each frame gives, frames first."""
        errors = self.weights * (values - self.weights @ values).T
        variances = [np.zeros(errors.shape[:-1])]
        for count in {len(values), min(len(values), _BLOCKS)} - {1}:
            sums = np.add.reduceat(errors, np.arange(count) * len(values) // count, axis=-1)
            variances.append(np.sum(sums**2, axis=-1) * count / (count - 1))
        error: RealArray = np.sqrt(np.max(variances, axis=0))
        return error


def is_body(strides: Sequence[Stride]) -> bool:
    return bool(np.median([stride.spread for stride in strides]) > _BODY_SPREAD)


def walk_of(strides: Sequence[Stride], grid: Grid) -> Walk:
    """Each of `strides` has echoes."""
    band, body = band_of(grid), is_body(strides)
    snrs = np.array([s.powers[0] / s.noise_variance / grid.shape[0] for s in strides])
    weights = 1 / (1 + _CLEAR_SNR / snrs)
    weights /= weights.sum()
    firsts = [
        s.echoes[0] / math.sqrt(s.powers[0]) * w for s, w in zip(strides, weights, strict=True)
    ]
    rough = band.average(firsts)
    delays = band.echo(band.each_strongest(rough))
    levels = np.sqrt(energies(np.array(firsts)).sum(axis=0))[:, None] + 1e-300

    # From here on the channels have one level and one delay, and each frame's walker is at zero.
    frame = np.repeat(np.arange(len(strides)), [len(s.echoes) for s in strides])
    flats = [s.echoes * delays.conj() for s in strides]
    looks = np.concatenate([f * band.echo(-band.strongest(f[0])) for f in flats]) / levels
    powers = np.concatenate([s.powers / s.powers.sum() for s in strides])
    # Limbs count for more than their power, since their errors are not the torso's.
    shares = np.sqrt(powers) if body else powers
    shares *= (weights / np.bincount(frame, shares))[frame]

    _, pulls = _consensus(looks.mean(axis=2), shares)
    frames = np.zeros((len(strides), *rough.shape), complex)
    np.add.at(frames, frame, looks * pulls[:, None, None])
    shape = _steady_shape(frames, band) if body else frames.sum(axis=0)
    shape /= shape.mean(axis=1, keepdims=True) + 1e-300

    probe = np.ones(rough.shape, complex)
    if body:
        smooth = band.denoise(shape, band.noise_variance(shape))
        probe = np.exp(1j * band.centred_rates * _LEAD_CELLS * band.cell) / smooth
    heard = np.sum(looks * probe, axis=2)
    direction, pulls = _consensus(heard, shares)
    each = np.zeros((len(strides), len(rough)), complex)
    np.add.at(each, frame, heard * pulls[:, None])

    sizes = np.abs(each).sum(axis=1)
    off = np.abs(sine_error(grid.phase_rates[0], heard / (direction + 1e-300)))
    return Walk(
        shape * direction[:, None] * levels * delays,
        body,
        each / (direction + 1e-300),
        sizes / sizes.sum(),
        np.array(
            [_elsewhere(s, flat, levels, grid) for s, flat in zip(strides, flats, strict=True)]
        ),
        _median(off, shares),
    )


def _elsewhere(stride: Stride, echoes: ComplexArray, levels: RealArray, grid: Grid) -> float:
    """The share of the moving power in bins of another direction or range than the strongest."""
    echoes, noise = echoes / levels, stride.noise_variance * float(np.mean(levels**-2.0))
    floor, rates = noise * echoes.shape[2], grid.phase_rates[0]
    whole = np.maximum(energies(echoes).sum(axis=1) - floor * len(rates), 1e-300)
    direction = np.linalg.eigh(echoes[0] @ echoes[0].conj().T)[1][:, -1]
    beams = direction.conj() @ echoes
    along = np.maximum(energies(beams) - floor, 1e-300)
    beside = np.abs(np.mean(np.exp(1j * rates * math.radians(_APART_DEG)))) ** 2
    turned = along < min(max(beside, 0.5), 0.93) * whole - 4 * floor / math.sqrt(echoes.shape[2])
    farther = np.abs(beams @ beams[0].conj()) ** 2 < _ALIKE * along * along[0]
    return float(whole[turned | farther].sum() / whole.sum())


def _consensus(heard: ComplexArray, shares: RealArray) -> tuple[ComplexArray, ComplexArray]:
    """The unit vector that most rows of `heard` lie along, and the rows' weights in it.

    A Cauchy M-estimate, whose scale is the median departure.
    """
    sizes = np.sqrt(energies(heard)) + 1e-300
    rows, weights = heard / sizes[:, None], shares
    for _ in range(_ROUNDS):
        direction = np.linalg.eigh((rows.T * weights) @ rows.conj())[1][:, -1]
        along = rows @ direction.conj()
        off = np.maximum(1 - np.abs(along) ** 2, 0)
        weights = shares / (1 + off / (_median(off, shares) + 1e-12))
    return direction, weights * unit(along).conj() / sizes


def _median(values: RealArray, weights: RealArray) -> float:
    order = values.argsort()
    return float(values[order][np.searchsorted(weights[order].cumsum(), weights.sum() / 2)])


def _steady_shape(frames: ComplexArray, band: Band) -> ComplexArray:
    """The frames' sum, without the ripple that their scatter shows to be the room's.

    It is a Wiener filter on each polynomial, for the channels' common part and their own apart.
    A delay is no ripple, and is kept.
    """
    total = frames.sum(axis=0)
    levels = total.mean(axis=1, keepdims=True) + 1e-300
    basis = band.polynomials()[:, 1:_SHAPES] * math.sqrt(band.rates.size)
    parts = (frames / levels) @ basis / band.rates.size
    parts[..., :1] = parts[..., :1].real
    errors = parts - (frames / levels).mean(axis=2, keepdims=True) * parts.sum(axis=0)
    dropped = np.zeros(parts.shape[1:], complex)
    common, its_errors = parts.mean(axis=1, keepdims=True), errors.mean(axis=1, keepdims=True)
    for part, error in ((common, its_errors), (parts - common, errors - its_errors)):
        mean, variance = part.sum(axis=0), np.mean(np.sum(np.abs(error) ** 2, axis=0), axis=0)
        variance *= max(len(frames) / _INDEPENDENT_FRAMES, 1)
        prior = np.maximum(np.mean(np.abs(mean) ** 2, axis=0) - 2 * variance, _RIPPLE**2)
        dropped += mean * variance / (variance + prior)
    steady: ComplexArray = total - levels * (dropped @ basis.T)
    return steady
