"""Take a channel's steps of gain and phase out of its samples, and level it with the others."""

from __future__ import annotations

import numpy as np

from testbed.capture import Flag
from testbed.receiver._attempt import Attempt
from testbed.support.arrays import ComplexArray, IntArray

MIN_STEP = 0.015  # of the path: 0.13 dB, under any radio's smallest gain step
_FLAGGED_PHASE = np.radians(5)  # chosen: moves an azimuth by up to 1.6°
# Sound channels differ by up to 3 dB, so a smaller gain counts only where the others agree well,
# or where it was seen to step. Chosen against the simulated front ends.
_ALWAYS_DB, _SPREADS, _MIN_DB, _STEPPED_DB = 4.0, 8.0, 1.0, 0.25


def equalise(attempt: Attempt) -> None:
    """With no calibration to do it, level a channel whose noise and signal are off alike."""
    noise = attempt.demodulated.noise_by_subcarrier
    known = noise.all(axis=0)
    if attempt.calibrated or attempt.lock is None or len(noise) < 2 or not known.any():
        return
    noises_db = 10 * np.log10(np.median(noise[:, known], axis=1).astype(float))
    stepped = np.array([channel.name in attempt.levelled for channel in attempt.channels])
    steady = np.flatnonzero(~stepped | stepped.all())
    usual = steady[np.argsort(noises_db[steady])[steady.size // 2]]
    row = int(np.abs(noises_db - noises_db[usual]).argmax())
    gain_db, others = float(noises_db[row] - noises_db[usual]), np.delete(noises_db, row)
    spread_db = np.ptp(others) if others.size > 1 else np.inf
    least_db = np.clip(_SPREADS * spread_db, _MIN_DB, _ALWAYS_DB)
    if abs(gain_db) < (_STEPPED_DB if stepped[row] and not stepped.all() else least_db):
        return
    levels_db = 20 * np.log10(np.abs(attempt.demodulated.bridged_probe()).mean(axis=(1, 2)) + 1e-30)
    if abs(levels_db[row] - levels_db[usual] - gain_db) > np.clip(abs(gain_db) / 2, 1.5, 6):
        return
    samples = attempt.samples.copy()
    samples[row] *= np.float32(10 ** (-gain_db / 20))
    attempt.rewrite(samples)
    if not stepped[row]:
        attempt.report(
            None,
            f"The gain of {attempt.name([row])} is {gain_db:+.1f} dB against the others', which "
            "was removed. Give all channels one gain, and calibrate.",
        )


def level(attempt: Attempt, path: ComplexArray, steps: IntArray, ratios: ComplexArray) -> bool:
    """`path` has shape (channel, OFDM symbol), and `ratios` are its rough (channel, step).

    False if no channel turns out to step.
    """
    demodulated, count = attempt.demodulated, path.shape[1]
    usable = ~(demodulated.blanked | demodulated.sparse)
    usable[np.r_[steps - 1, steps]] = False
    turns = ratios / np.abs(ratios)
    # Phases count from the channel that agrees best with the rest, and steps least.
    apart = np.abs(turns[:, None] - turns).sum(axis=(1, 2)) + np.abs(ratios - 1).sum(axis=1) / 2
    reference = int(np.round(apart, 2).argmin())
    logs = np.log(np.abs(path) + 1e-30) + 1j * np.unwrap(np.angle(path * path[reference].conj()))
    segment = np.searchsorted(steps, np.arange(count), side="right")
    sizes = np.array([_step_sizes(row, segment, usable, steps.size) for row in logs])
    stepping = np.flatnonzero(np.abs(sizes).max(axis=1) > MIN_STEP / 2).tolist()
    if not stepping:
        return False

    known = np.array([channel.gain_db for channel in attempt.channels]) * np.log(10) / 20
    heights = np.cumsum(np.pad(sizes, ((0, 0), (1, 0))), axis=1)
    first_levels = (logs.real - heights.real[:, segment])[:, usable].mean(axis=1) - known
    steady = np.delete(first_levels, stepping)
    # The true level is the one nearest to the steady channels', or else the first.
    usual = float(np.median(steady if steady.size else first_levels))
    samples, edges = attempt.samples.copy(), [0, *demodulated.body_starts[steps], None]
    for row in stepping:
        true = np.abs(first_levels[row] + heights[row].real - usual).argmin() if steady.size else 0
        for part, height in enumerate(heights[row] - heights[row, true]):
            samples[row, edges[part] : edges[part + 1]] *= np.complex64(np.exp(-height))
        decibels, turn = np.abs(sizes[row].real).max() * 8.686, np.abs(sizes[row].imag).max()
        name = attempt.name([row])
        attempt.levelled.add(attempt.channels[row].name)
        if decibels > 0.05:
            attempt.report(
                None,
                f"The gain of {name} steps by up to {decibels:.1f} dB within the frame, which was "
                "removed. Turn automatic gain control off.",
            )
        if turn > _FLAGGED_PHASE or decibels <= 0.05:
            attempt.report(
                Flag.CHANNEL_FAULT if turn > _FLAGGED_PHASE else None,
                f"The phase of {name} steps by up to {np.degrees(min(turn, np.pi)):.0f}° within "
                "the frame. That was removed, but either side of the step may be the true one. "
                "Check its connector, and do not retune while recording.",
            )
    attempt.rewrite(samples)
    attempt.blank_for_good(demodulated.body_starts[np.r_[steps - 1, steps]])
    return True


def _step_sizes(
    logs: ComplexArray, segment: IntArray, usable: IntArray, steps: int
) -> ComplexArray:
    """Fit steps on top of a curve that is as smooth as the movers allow, by the BIC."""
    count = int(usable.sum())
    values = np.column_stack([logs.real, logs.imag])[usable].astype(float)
    stairs = (segment[usable, None] > np.arange(steps)).astype(float)
    times = np.pi * (np.flatnonzero(usable) + 0.5) / usable.size
    best, sizes = np.full(2, np.inf), np.zeros((steps, 2))
    for order in (1, 2, 4, 8, 16, 32, 64, 128):
        if order > 1 and 4 * (order + steps) > count:
            break
        basis = np.hstack([stairs, np.cos(np.outer(times, np.arange(order)))])
        inverse = np.linalg.pinv(basis.T @ basis, hermitian=True)
        weights = inverse @ (basis.T @ values)
        variances = (values - basis @ weights).var(axis=0) + 1e-16
        scores = count * np.log(variances) + order * np.log(count)
        is_sure = weights[:steps] ** 2 > 25 * np.outer(inverse.diagonal()[:steps], variances)
        better = scores < best
        best[better], sizes[:, better] = scores[better], (weights[:steps] * is_sure)[:, better]
    found: ComplexArray = sizes[:, 0] + 1j * sizes[:, 1]
    return found
