"""A sidelobe canceller whose main beam is on the static scene. See `phase_noise.py`."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
import scipy.fft

from testbed.grid import Grid
from testbed.support.arrays import ComplexArray, RealArray
from testbed.support.solvers import gauss_newton, solve

_ORDERS = 4  # polynomials across the band; they span echoes within a range cell of the scene
_SYMBOLS_PER_WEIGHT = 8  # chosen so that the weights take up an eighth of the gain's freedom
_WEIGHT_SPREAD = 2.0  # a mover a seventh of a range cell behind the leakage needs this weight


@lru_cache(maxsize=16)
def _polynomials(offsets_hz: bytes) -> RealArray:
    offsets = np.frombuffer(offsets_hz)
    places = (offsets - offsets.mean()) / (np.ptp(offsets) / 2 or 1)
    return np.polynomial.legendre.legvander(places, min(_ORDERS, len(places)) - 1).T.copy()


def scene_beams(
    z: ComplexArray, static: ComplexArray, grid: Grid
) -> tuple[ComplexArray, RealArray]:
    """Orthonormal beams on the scene times each polynomial, shape (antenna, order, symbol), and
    the size of the scene on each antenna. Only order 0 hears the scene."""
    polynomials = _polynomials(grid.subcarrier_offsets_hz.tobytes())
    gram = (polynomials * np.abs(static[:, None]) ** 2) @ polynomials.T
    ridge = 1e-12 * gram[:, :1, :1] + 1e-60  # a channel may be dead
    lower = np.linalg.cholesky(gram + ridge * np.eye(len(polynomials)))
    weights = (np.linalg.inv(lower) @ polynomials) * static.conj()[:, None]
    return (weights.astype(z.dtype) @ z).astype(complex), lower[:, 0, 0]


def noise_in(beams: ComplexArray) -> float:
    """The lesser of two guesses, which movers can only raise.

    The median of the Doppler spectra holds for any body, and the weakest combination of the beams
    for a few movers that phase noise has spread over every velocity.
    """
    symbols = beams.shape[1]
    sizes = np.abs(scipy.fft.fft(beams)[:, 1:]).ravel()
    middle = sizes.size // 2
    noise = float(np.partition(sizes, middle)[middle]) ** 2 / symbols / math.log(2)
    few = beams[: max(1, symbols // _SYMBOLS_PER_WEIGHT)]
    weakest = np.linalg.eigvalsh(few @ few.conj().T)[0]
    return min(noise, 1.2 * float(weakest) / (math.sqrt(symbols) - math.sqrt(len(few))) ** 2)


def principal(beams: ComplexArray, noise: float) -> ComplexArray:
    """The strongest combinations of the beams, as far as they pass what noise can give."""
    count, symbols = beams.shape
    edge = 1.2 * noise * (math.sqrt(count) + math.sqrt(symbols)) ** 2  # Marchenko-Pastur's
    energies, vectors = np.linalg.eigh(beams @ beams.conj().T)
    kept = vectors[:, energies > edge][:, -max(1, symbols // _SYMBOLS_PER_WEIGHT) :]
    strongest: ComplexArray = kept.conj().T @ beams
    return strongest


def cancelled(main: ComplexArray, auxiliary: ComplexArray, noise: float) -> ComplexArray:
    """`main` less the sum of auxiliary beams that leaves its size and its phase steadiest.

    Each of the two counts by the inverse of its own scatter, so the size decides where there is
    phase noise, and the phase where the gain jitters.
    """
    count, symbols = auxiliary.shape
    if not count:
        return main
    slopes = np.concatenate([auxiliary, 1j * auxiliary])
    prior = np.eye(2 * count) / _WEIGHT_SPREAD**2
    floor = noise * symbols / np.vdot(main, main).real / 2

    def normal_equations(weights: RealArray) -> tuple[RealArray, RealArray]:
        gain = main - weights @ slopes
        power = np.abs(gain) ** 2
        inverse = gain.conj() / (power + 1e-3 * power.mean())
        rows = slopes * inverse
        sizes = np.vstack([rows.real, np.log(power + 1e-3 * power.mean()) / 2])
        sizes -= sizes.mean(axis=1, keepdims=True)
        turns = np.vstack([np.diff(rows.imag), np.angle(gain[1:] * inverse[:-1])])
        sizes, turns = sizes @ sizes.T, turns @ turns.T
        both = sizes / (sizes[-1, -1] / symbols + floor) + turns / (turns[-1, -1] / symbols + floor)
        return both[:-1, :-1] + prior, both[-1, :-1] - prior @ weights

    def negligible(_: RealArray, step: RealArray) -> bool:
        change = step @ slopes
        return bool(np.vdot(change, change).real < count * noise)

    # Least squares is the start: it holds even for a mover far stronger than the scene.
    centred = auxiliary - auxiliary.mean(axis=1, keepdims=True)
    ridge = main.var() / _WEIGHT_SPREAD**2 + noise
    first = solve(centred.conj() @ centred.T + ridge * np.eye(count), centred.conj() @ main)
    start = np.concatenate([first.real, first.imag])
    weights = gauss_newton(start, normal_equations, np.add, steps=8, negligible=negligible)
    gain: ComplexArray = main - weights @ slopes
    return gain
