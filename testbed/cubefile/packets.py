"""Raw channel estimates, in which each symbol has a delay, a phase and a gain of its own.

    z[l, n, m] = g[m] · exp(−2πj · f[n] · τ[m]) · (static[l, n] + movers[l, n, m]) + noise

That is what a Wi-Fi card gives, since it shares no clock with the sender and synchronises anew on
each packet. Left in, the whole room looks like a mover. The static scene is the only reference.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from testbed.cube import Cube
from testbed.grid import Grid
from testbed.model.axes import Axis, axes_of
from testbed.model.profiles import power_of, range_profiles
from testbed.support.arrays import ComplexArray, IntArray, RealArray

MIN_SYMBOLS, _MIN_SAMPLES = 8, 8  # chosen: with fewer, any symbols can be made to agree
_STEADY = 0.7  # the share of the energy that stands still once aligned; 0.9 or more on real walks
_DELAY_JITTER = 0.01  # cells from symbol to symbol, which no mover's range can make
_PHASE_JITTER = 0.3  # radians of second difference; a walker's is under 0.05 at 400 Hz
_NO_TONE = 0.5  # the share of the gains' sum that one velocity explains
_STRAY = 8.0  # times the median residual, at which a packet is another sender's, or garbled
_TURNS = 3  # the mean is good after the first, and settled after the second
_MOVING_RANGES = 12  # at which movers are modelled, of 1.5 a cell; it bounds the work
_ITERATIONS = 12  # the copy is then some 25 dB weaker
_BLOCK_HZ, _WIFI_SPACING_HZ = 20e6, 312.5e3
_FAINTEST = 1e-3  # of the energy: fainter echoes say nothing of which way delay runs


def is_unaligned(cube: Cube) -> bool:
    """Whether the symbols of one frame agree only once each is given its own delay and phase."""
    antennas, subcarriers, symbols = cube.z.shape
    if symbols < MIN_SYMBOLS or antennas * subcarriers < _MIN_SAMPLES or not cube.z.any():
        return False
    _, along, over = axes_of(cube.grid)
    _, shifts_m, gains, residuals = _fit(cube.z, along)
    if np.median(residuals) > 1 - _STEADY:
        return False
    noise = 3 * np.sqrt(np.median(residuals) / (antennas * subcarriers))  # in cells, or radians
    if subcarriers > 1:
        steps = (np.diff(shifts_m) / along.span + 0.5) % 1 * along.span - along.span / 2
        if np.median(np.abs(np.diff(steps))) / along.cell > max(_DELAY_JITTER, noise):
            return True
    bends = np.angle(gains[2:] * gains[:-2] * gains[1:-1].conj() ** 2)
    velocities = over.low + np.arange(4 * symbols) * over.span / (4 * symbols)
    tone = np.abs(np.exp(-1j * np.outer(velocities, over.rates)) @ gains).max()
    is_rough = np.median(np.abs(bends)) > max(_PHASE_JITTER, noise)
    return bool(is_rough and tone < _NO_TONE * np.abs(gains).sum())


def aligned(cube: Cube) -> Cube:
    """One frame with each symbol's own delay, phase and gain taken out.

    Range zero becomes the strongest static path. Symbols that fit the others in no way are dropped.
    """
    grid, along = cube.grid, axes_of(cube.grid)[1]
    z, _, _, residuals = _fit(cube.z, along)
    kept = residuals <= max(_STRAY * np.quantile(residuals, 0.4), 1 - _STEADY)
    z = z[..., kept]
    if min(z.shape[1:]) >= MIN_SYMBOLS:
        z = _realigned(z, along)
    z *= np.exp(-1j * along.rates * _peaks(z.mean(axis=2)[None], along))[:, None]
    return Cube(z.astype(cube.z.dtype), grid.part(symbols=kept))


def lateness_db(cube: Cube) -> float:
    """How much more of an aligned frame lies just after range zero than just before it.

    It is the sum for the static scene and for what moves. Echoes follow the direct path, so it is
    positive unless that is blocked, or the cube is mirrored.
    """
    along = axes_of(cube.grid)[1]
    if along.rates.size < _MIN_SAMPLES:
        return 0.0
    z = _scaled(cube.z)
    static = z.mean(axis=2, keepdims=True)
    ranges = np.arange(0.75 * along.cell, min(6 * along.cell, along.span / 2), along.cell / 4)
    filters = np.exp(-1j * np.multiply.outer(np.outer([1, -1], ranges), along.rates))[:, None]
    ratios = []
    for whole, part in ((static, static - static.mean(axis=1, keepdims=True)), (z - static,) * 2):
        floor = _FAINTEST * 4 * along.rates.size * power_of(whole).sum() + 1e-30
        late, early = power_of(filters @ part).sum(axis=(1, 2, 3)) + floor
        ratios.append(late / early)
    return float(10 * np.log10(np.prod(ratios)))


def tone_rotation(grid: Grid, frames: Iterable[Cube]) -> IntArray:
    """Each subcarrier's quarter turns, by which 802.11n and ac step between blocks of 20 MHz.

    A step counts if most of these aligned frames show it.
    """
    offsets_hz = grid.subcarrier_offsets_hz
    order, turns = np.argsort(offsets_hz), np.zeros(offsets_hz.size, np.intp)
    rising_hz = offsets_hz[order]
    if np.ptp(rising_hz) < 1.5 * _BLOCK_HZ or (rising_hz % _WIFI_SPACING_HZ).any():
        return turns
    static = np.array([frame.z.mean(axis=2)[:, order] for frame in frames])
    gaps_hz, steps = np.diff(rising_hz), static[..., 1:] * static[..., :-1].conj()
    for at in np.flatnonzero(np.diff(rising_hz // _BLOCK_HZ)):
        if 0 < at < gaps_hz.size - 1 and gaps_hz[at] <= 4 * _WIFI_SPACING_HZ:
            beside = [at - 1, at + 1]
            slopes = np.angle(steps[..., beside]).sum(axis=-1) / gaps_hz[beside].sum()
            jumps = (steps[..., at] * np.exp(-1j * slopes * gaps_hz[at])).sum(axis=1)
            quarters = round(np.angle(jumps.sum()) / (np.pi / 2))
            miss = np.median(np.abs(np.angle(jumps * (-1j) ** quarters)))
            level = np.abs(jumps).mean() / np.abs(steps).sum(axis=1).mean()
            if miss < np.pi / 8 and level > 0.1:  # a deep fade also turns the phase
                turns[order[at + 1 :]] += quarters
    return turns


def _realigned(z: ComplexArray, along: Axis) -> ComplexArray:
    """Align again, on the ranges at which nothing moves.

    Least squares takes the part of a mover that resembles the static scene for the packet's gain,
    which leaves a copy of that scene with the mover's Doppler. So the movers are modelled as noise
    with a sparse profile over range. That profile (by sparse Bayesian learning) and each packet's
    gain and delay (by generalised least squares) are fitted in turn.
    """
    antennas, subcarriers, symbols = z.shape
    static = z.mean(axis=2)
    moving = z - static[..., None]
    rates = along.rates - along.rates.mean()
    ranges, profiles = range_profiles(_scaled(moving.transpose(0, 2, 1)), along)
    powers = power_of(profiles).sum(axis=(0, 1))
    step = along.span / ranges.size
    strongest = ranges[np.argsort(-powers)[: min(_MOVING_RANGES, ranges.size // 2)]]
    atoms = np.exp(1j * np.outer(rates, np.add.outer(strongest, step * np.r_[-1:2] / 3).ravel()))
    basis, sizes, _ = np.linalg.svd(atoms, full_matrices=False)
    basis = basis[:, sizes > 1e-4 * sizes[0]][:, : subcarriers - 1]
    # What a packet's gain, phase and delay add, to first order: shape (antenna, subcarrier, 3).
    effects = np.stack([static, 1j * static, 1j * static * rates], axis=-1)
    atoms, inside, effects_inside = (basis.conj().T @ each for each in (atoms, moving, effects))
    effects_outside, outside = effects - basis @ effects_inside, moving - basis @ inside
    noise = power_of(outside).mean() * subcarriers / (subcarriers - len(atoms))
    if not noise > 0:
        return z
    gram, right = (
        _real_inner(effects_outside, each) / noise for each in (effects_outside, outside)
    )
    # A prior: what was taken for gain and delay is about as strong, at most, as what is left.
    gram += 3 * symbols * _real_inner(effects, effects) / power_of(moving).sum()
    errors, levels = np.zeros((3, symbols)), np.full(atoms.shape[1], power_of(moving).mean())
    inverse = np.linalg.inv((atoms * levels) @ atoms.conj().T + noise * np.eye(len(atoms)))
    for _ in range(_ITERATIONS):
        rest = np.hstack(list(inside - effects_inside @ errors))
        filters = inverse @ atoms
        heard = ((rest @ rest.conj().T @ filters) * filters.conj()).real.sum(axis=0)
        levels *= heard / (antennas * symbols * (atoms * filters.conj()).real.sum(axis=0))
        inverse = np.linalg.inv((atoms * levels) @ atoms.conj().T + noise * np.eye(len(atoms)))
        weighted = inverse @ effects_inside
        errors = np.linalg.solve(
            gram + _real_inner(weighted, effects_inside), right + _real_inner(weighted, inside)
        )
    return np.asarray(
        z * np.exp(-1j * np.outer(rates, errors[2])) / (1 + errors[0] + 1j * errors[1])
    )


def _real_inner(first: ComplexArray, second: ComplexArray) -> RealArray:
    """Over antennas and subcarriers, for each pair of entries on the last axes."""
    return np.tensordot(first.conj(), second, ((0, 1), (0, 1))).real


def _scaled(z: ComplexArray) -> ComplexArray:
    return (z / max(np.abs(z).max(), 1e-300)).astype(np.complex64)


def _fit(z: ComplexArray, along: Axis) -> tuple[ComplexArray, RealArray, ComplexArray, RealArray]:
    """The aligned symbols, their shifts in range, their gains, and each one's residual's share."""
    scale = float(np.abs(z).max()) or 1.0
    z = z.astype(complex) / scale
    energies = np.maximum(power_of(z).sum(axis=(0, 1)), 1e-300)
    reference = z[..., np.argsort(energies)[len(energies) // 2]]
    for _ in range(_TURNS):
        products = np.einsum("ln,lnm->mn", reference.conj(), z)
        shifts_m = _peaks(products[:, None], along)
        ramps = np.exp(-1j * np.outer(shifts_m, along.rates))
        level = max(float(power_of(reference).sum()), 1e-300)
        gains = (products * ramps).sum(axis=1) / level
        residuals = 1 - power_of(gains) * level / energies
        # By their size and phase, so that a packet that does not fit is not blown up.
        turned = z * ramps.T * (np.exp(-1j * np.angle(gains)) / np.sqrt(energies))
        reference = turned[..., residuals <= np.median(residuals)].mean(axis=2)
    sizes = np.sqrt(np.maximum(1 - residuals, 1e-6))
    return turned * (scale * np.sqrt(np.median(energies)) / sizes), shifts_m, gains, residuals


def _peaks(rows: ComplexArray, along: Axis) -> RealArray:
    """The range at which each of `rows`, shape (row, antenna, subcarrier), is strongest."""
    ranges, profiles = range_profiles(_scaled(rows), along)
    found = ranges[np.argmax(power_of(profiles).sum(axis=1), axis=1)]
    rates = along.rates - along.rates.mean()
    for _ in range(4 if rates.size > 1 else 0):  # the phase slope that is left, by least squares
        turned = rows * np.exp(-1j * np.outer(found, rates))[:, None]
        sums = turned.sum(axis=2)
        slopes = ((turned @ rates) * sums.conj()).imag.sum(axis=1)
        step = slopes / (power_of(sums).sum(axis=1) * rates.var() + 1e-300)
        found = found + step.clip(-along.cell / 3, along.cell / 3)
    return np.asarray(found)
