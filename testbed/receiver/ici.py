"""Inter-carrier interference (ICI): a fast target turns within each symbol, and so leaks from every
subcarrier into the others.

The leak follows the transmitted symbols, which repeat, and arrives from the target's direction.
So it averages out neither over frames nor over antennas: left in, it biases the paper's fastest
target by about one standard deviation.

With a user's grid, each subcarrier's average also has its centre of power at a time of its own.
What a mover turns by in that lag is removed here too.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
import scipy.fft

from testbed.cube import Cube
from testbed.grid import SPEED_OF_LIGHT_MPS
from testbed.model.axes import parameters_of, steering
from testbed.receiver._demodulation.demodulate import delay_ramp
from testbed.receiver._demodulation.known import inverse
from testbed.receiver._demodulation.weighting import sample_weights
from testbed.support.arrays import IntArray, RealArray
from testbed.target import Target
from testbed.waveform import Frame

_NEGLIGIBLE = 0.005  # of the noise, once the antennas are summed: chosen, a bias of 0.07σ


def without_interference(
    cube: Cube, targets: Iterable[Target], frame: Frame, rows: IntArray
) -> Cube | None:
    """`cube` less what these targets leak, or None if that is too little to matter.

    `rows` are the frame's OFDM symbols in each of the cube's, as a `Reception` has them.
    """
    grid, waveform = cube.grid, frame.waveform
    antennas, _, symbols = grid.shape

    def doppler_hz(target: Target) -> float:
        return 2 * target.velocity_mps / grid.wavelength_m

    period_s = frame.duration_s / frame.ofdm_symbols
    among_s = (np.arange(waveform.average) - (waveform.average - 1) / 2) * period_s
    has_lags = waveform.grid is not None and waveform.average > 1
    lags_s = _lags_s(frame, rows, among_s) if has_lags else np.zeros(1)

    def share(target: Target) -> float:
        leak = (math.pi * doppler_hz(target) / waveform.subcarrier_spacing_hz) ** 2 / 3
        # A pattern of lags gives copies, in which all of the cube's samples add up.
        turns = (2 * math.pi * doppler_hz(target)) ** 2 * float(np.mean(lags_s**2)) * lags_s.size
        return (
            (leak / waveform.average + _NEGLIGIBLE * turns) * antennas * 10 ** (target.snr_db / 10)
        )

    leaking = [target for target in targets if share(target) > _NEGLIGIBLE]
    if not leaking:
        return None
    sent, by_block = frame.symbols[rows.ravel()], (symbols, waveform.average, -1)
    power = frame.allocation.summed(rows)
    uneven = sample_weights(power, frame)
    scale = inverse(power) if uneven is None else inverse(power) * uneven
    window = delay_ramp(frame, frame.backoff_samples)
    within_s = (np.arange(frame.fft_size) - (frame.fft_size - 1) / 2) / frame.sample_rate_hz

    z, offsets_hz = cube.z.copy(), frame.subcarrier_offsets_hz
    vectors = (axis.T.astype(z.dtype) for axis in steering(grid, parameters_of(grid, leaking)))
    for target, across, _, over in zip(leaking, *vectors, strict=True):
        along = np.exp(-4j * np.pi * target.range_m * offsets_hz / SPEED_OF_LIGHT_MPS)
        rate = 2j * np.pi * doppler_hz(target)
        spectra = np.zeros((len(sent), frame.fft_size), np.complex64)
        spectra[:, frame.bins] = sent * along / window
        turn = np.exp(rate * within_s)
        bodies = scipy.fft.ifft(spectra, overwrite_x=True) * (turn / turn.mean() - 1).astype("c8")
        leaked = scipy.fft.fft(bodies, overwrite_x=True)[:, frame.bins] * window * sent.conj()
        weights = np.exp(rate * among_s)
        averaged = (weights / weights.mean()) @ leaked.reshape(by_block) * scale
        averaged += along * np.expm1(rate * lags_s)
        leak = target.amplitude * averaged.T[frame.allocation.used] * over
        z -= across[:, None, None] * leak.astype(z.dtype)
    return Cube(z, grid)


def _lags_s(frame: Frame, rows: IntArray, among_s: RealArray) -> RealArray:
    """Each sample's centre of power after that of its whole average. Shape (symbol, subcarrier)."""
    powers = frame.allocation.powers[rows]
    sums, moments = powers.sum(axis=1), among_s.astype(np.float32) @ powers
    centres_s = moments.sum(axis=1, keepdims=True) / sums.sum(axis=1, keepdims=True)
    lags_s: RealArray = (moments - centres_s * sums) * inverse(sums)
    return lags_s
