"""Channels whose gain, phase or timing steps within the frame.

Movers change the strongest path smoothly, and the oscillators turn all channels alike. An abrupt
change therefore comes from the radio.
"""

from __future__ import annotations

import numpy as np

from testbed.capture import Flag
from testbed.receiver._attempt import Attempt
from testbed.receiver._channels.gains import MIN_STEP, level
from testbed.receiver._channels.wiring import rewired
from testbed.receiver._sync.continuity import half_band_phase_per_sample
from testbed.support.arrays import ComplexArray, IntArray, RealArray

_GROUPS = (1, 8, 64)  # OFDM symbols summed: chosen so that each finds steps 3 times smaller
MIN_GROUPS = 12  # for a median of their changes
_OVER_MEDIAN, _OVER_NEIGHBOURS = 10.0, 3.0  # times the median change (6.7σ), and those beside it
_REVERSAL = 2.0  # turning straight back alters a change by twice itself
_SLIP_SAMPLES = 0.4  # under half of the least slip
_DROPOUT_RATIO = 30.0  # in amplitude: chosen; past it a channel has dropped out
_SMALL_STEP_NEPERS = (
    0.35  # nepers, 3 dB: chosen; a slip that weakens the path by less shows in its timing
)
_MAX_STEPS = 64  # chosen to bound the fit


def level_steps(attempt: Attempt) -> None:
    """Take steps of gain and phase out. Leave out a channel that slips or drops out."""
    if attempt.lock is None or attempt.frame.waveform.subcarriers < 4:
        return
    probe = attempt.steady_probe()
    missing = attempt.demodulated.blanked | attempt.demodulated.sparse
    for size in _GROUPS:
        if (steps := _beyond_gaps(probe, _find(probe, size), missing)).size:
            break
    else:
        return
    ratios = _ratios(probe, steps, 2 * size)
    gains = np.sqrt(np.abs(ratios.prod(axis=1)))
    phase_slopes = np.abs(np.angle(ratios[:, 0] * ratios[:, 1].conj()))
    tilts = np.abs(np.log(np.abs(ratios[:, 0] / ratios[:, 1])))
    powers = _power_ratios(attempt, steps, 4 * size)
    # A slip of several samples weakens the path as a gain would, but leaves the power as it was.
    is_misaligned = (np.abs(np.log(gains)) > _SMALL_STEP_NEPERS) & (
        np.log(powers) / np.log(gains**2 + 1e-9) < 0.5
    )
    is_out = (np.maximum(gains, 1 / gains) > _DROPOUT_RATIO) & ~is_misaligned
    is_out |= np.maximum(powers, 1 / powers) > _DROPOUT_RATIO**2
    least = _SLIP_SAMPLES / attempt.scale * half_band_phase_per_sample(attempt.frame)
    slips = (np.maximum(phase_slopes, tilts) > least) | is_misaligned
    broken = (slips | is_out).any(axis=1)
    if broken.all():  # the radio lost samples, which `judge` tells
        return
    causes = {}
    for row in np.flatnonzero(broken).tolist():
        at = int((slips | is_out)[row].argmax())
        where = f"about {steps[at] / probe.shape[2]:.0%} of the way in"
        if is_out[row, at] or abs(np.log(powers[row, at])) > np.log(4):
            causes[row] = f"drops out or comes back {where}. Check its cable and its connector."
        else:
            causes[row] = (
                f"slips against the others {where}: it lost or gained samples. Lower the sample "
                "rate, or give the recorder larger buffers."
            )
    if causes:
        attempt.leave_out(causes, Flag.OVERFLOW)
    elif causes := rewired(
        attempt, steps[(np.abs(np.log(gains)) < _SMALL_STEP_NEPERS).all(axis=0)]
    ):
        attempt.leave_out(causes, Flag.CHANNEL_FAULT)
    elif steps.size <= _MAX_STEPS:
        if not level(attempt, probe.mean(axis=1), steps, ratios.mean(axis=1)) and size == 1:
            _blank_glitches(attempt, probe, steps)
    else:
        worst = int(np.abs(np.log(gains)).sum(axis=1).argmax())
        cause = "steps in gain too often to follow. Turn its automatic gain control off."
        attempt.leave_out({worst: cause}, Flag.CHANNEL_FAULT)


def _blank_glitches(attempt: Attempt, probe: ComplexArray, steps: IntArray) -> None:
    """A path that jumps and comes back had a few bad samples."""
    around = np.unique((steps[:, None] + np.arange(-2, 2)).clip(0, probe.shape[2] - 1))
    if attempt.demodulated.blanked[around].all():
        return
    sizes = np.abs(probe).mean(axis=1)
    deviations = np.abs(
        sizes[:, around] / (np.median(sizes[:, around], axis=1)[:, None] + 1e-30) - 1
    )
    rows = np.flatnonzero(deviations.max(axis=1) >= deviations.max() / 2).tolist()
    attempt.report(
        None,
        f"Blanked {around.size} OFDM symbols around a glitch on {attempt.name(rows)}, about "
        f"{steps[0] / probe.shape[2]:.0%} of the way in.",
    )
    attempt.blank_for_good(attempt.demodulated.body_starts[around])


def sums_of(values: ComplexArray, size: int) -> ComplexArray:
    if size == 1:
        return values
    whole = values[..., : values.shape[-1] // size * size]
    sums: ComplexArray = whole.reshape(*values.shape[:-1], -1, size) @ np.ones(size, values.dtype)
    return sums


def _find(probe: ComplexArray, size: int) -> IntArray:
    """The OFDM symbols at which something steps, apart from the phase that all channels share."""
    if probe.shape[2] < MIN_GROUPS * size:
        return np.zeros(0, int)
    groups = sums_of(probe, size)
    groups = groups * (1 / (np.abs(groups).mean(axis=(1, 2), keepdims=True) + 1e-30))
    before, after = groups[..., :-2], groups[..., 2:]  # the one between may hold the step
    shared = (after * before.conj()).sum(axis=(0, 1))
    change = after - before * (shared / (np.abs(shared) + 1e-30))
    changes = _abruptness(change)
    usual = np.median(changes[:, :: 1 + changes.shape[1] // 256], axis=1, keepdims=True)
    scores = changes / np.maximum(MIN_STEP, _OVER_MEDIAN * usual)
    if scores.max() < 1:
        return np.zeros(0, int)
    # A body that stops or turns is abrupt too, but changes no more than it does while it walks.
    scores *= changes > _REVERSAL * np.quantile(np.abs(change).mean(axis=1), 0.75, axis=1)[:, None]
    # Where a body cancels the path, the shared phase itself swings, though nothing steps.
    scores *= _abruptness(after - before).max(axis=0) > changes / 2
    edged = np.pad(changes, ((0, 0), (5, 5)))
    scores = (
        scores * (changes > _OVER_NEIGHBOURS * np.minimum(edged[:, :-10], edged[:, 10:]))
    ).max(axis=0)
    steps = []
    while scores.max() >= 1:
        at = int(scores.argmax())
        scores[max(0, at - 4) : at + 5] = 0
        steps.append(_place(probe, at * size, (at + 3) * size))
    return np.unique(steps)


def _abruptness(change: ComplexArray) -> RealArray:
    """A mover makes much the same change just before and just after. This is what is left."""
    beside = np.concatenate([change[..., 2:4], change, change[..., -4:-2]], axis=2)
    left: RealArray = np.abs(change - (beside[..., :-4] + beside[..., 4:]) / 2).mean(axis=1)
    return left


def _beyond_gaps(probe: ComplexArray, steps: IntArray, missing: IntArray) -> IntArray:
    """Bridging a gap makes a step of what movers did meanwhile. Keep those that are more."""
    good, kept = np.flatnonzero(~missing), []
    if not good.size:
        return good
    for at in steps.tolist():
        if not missing[max(0, at - 2) : at + 2].any():
            kept.append(at)
            continue
        near = good[(np.searchsorted(good, at) + np.array([-2, 1])).clip(0, good.size - 1)]
        lag = max(1, int(near[1] - near[0]))
        before, after = probe[..., :-lag], probe[..., lag:]
        turns = np.exp(1j * np.angle((after * before.conj()).sum(axis=(0, 1))))
        changes = np.abs(after - before * turns).mean(axis=1)
        here = changes[:, min(near[0], changes.shape[1] - 1)]
        if (here > _OVER_NEIGHBOURS * np.quantile(changes, 0.75, axis=1)).any():
            kept.append(at)
    return np.array(kept, int)


def _place(probe: ComplexArray, first: int, end: int) -> int:
    """Where a step best parts these symbols: the first one after it."""
    part = probe[..., first:end].reshape(-1, end - first)
    part = part / (np.abs(part).mean(axis=1, keepdims=True) + 1e-30)
    part = part * np.exp(-1j * np.angle(part[:, 0].conj() @ part))
    sums, counts = (
        np.cumsum(part - part.mean(axis=1, keepdims=True), axis=1),
        np.arange(1, end - first),
    )
    return (
        first
        + 1
        + int(((np.abs(sums[:, :-1]) ** 2).sum(axis=0) / (counts * counts[::-1])).argmax())
    )


def _sides(steps: IntArray, count: int, reach: int) -> list[tuple[slice, slice]]:
    """Up to `reach` symbols on each side of each step, without the two that may hold it."""
    edges = [-1, *steps.tolist(), count + 1]
    return [
        (
            slice(max(0, min(max(last + 1, at - 1 - reach), at - 2)), max(1, at - 1)),
            slice(min(at + 1, count - 1), max(min(following - 1, at + 1 + reach), at + 2)),
        )
        for last, at, following in zip(edges, edges[1:], edges[2:], strict=False)
    ]


def _ratios(probe: ComplexArray, steps: IntArray, reach: int) -> ComplexArray:
    """After over before: shape (channel, half of the band, step)."""
    tiny = 1e-9 * np.abs(probe).max()
    ratios = [
        (probe[..., after].mean(axis=2) + tiny) / (probe[..., before].mean(axis=2) + tiny)
        for before, after in _sides(steps, probe.shape[2], reach)
    ]
    return np.stack(ratios, axis=-1).astype(complex)


def _power_ratios(attempt: Attempt, steps: IntArray, reach: int) -> RealArray:
    """The same for the raw samples' power: shape (channel, step)."""
    demodulated, size = attempt.demodulated, attempt.frame.fft_size
    good = np.flatnonzero(~(demodulated.blanked | demodulated.sparse))

    def power(symbols: slice) -> RealArray:
        near = good[np.searchsorted(good, np.r_[symbols]).clip(max=good.size - 1)]
        index = (
            demodulated.body_starts[near, None] + np.arange(size) - attempt.frame.backoff_samples
        )
        powers: RealArray = np.median(attempt.samples[:, index].var(axis=2), axis=1) + 1e-30
        return powers

    sides = _sides(steps, demodulated.body_starts.size, reach)
    return np.stack([power(after) / power(before) for before, after in sides], axis=1)
