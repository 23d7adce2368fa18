"""The rate of breathing in a whole recording, with no place and no calibration."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from testbed.cube import Cube
from testbed.cubefile import without_empty
from testbed.errors import InputError
from testbed.grid import Grid
from testbed.model.profiles import power_of
from testbed.objects._object import Detections
from testbed.objects._still.breaths import find_breaths
from testbed.objects._still.channel import (
    PAUSE_S,
    Alignment,
    ChannelHistory,
    Sample,
    guard_of,
    guard_weights,
    step_s,
)
from testbed.support.arrays import ComplexArray, RealArray
from testbed.support.checks import check_span

__all__ = ["Breathing", "breathing_in_cube", "breathing_in_frames"]

_STRETCH_S = 60.0  # a recording is cut into these; the last one may be half as long again
_PACKET_GROUPS = 32  # of subcarriers: enough to show the shapes that a card's distortion takes
_WHITENED_HZ = 5.0  # from this packet rate, second differences hold next to nothing of a breath
_STRAY = 10.0  # times the median change, by which a garbled packet differs from both neighbours
_CHUNK = 2**18  # samples that are aligned at once


@dataclass(frozen=True, kw_only=True)
class Breathing:
    """The strongest breathing in a recording, or in a stretch of one.

    Attributes:
        start_s, end_s: What it covers.
        breaths_per_min: NaN where no breathing is evident.
        breaths_std_per_min: One standard deviation, which covers a rate that varies too.
        trace: A stretch's times and the chest's movement, shape (2, any), as an object's.
        stretches: A recording's parts, of about a minute each.
    """

    start_s: float
    end_s: float
    breaths_per_min: float = math.nan
    breaths_std_per_min: float = math.nan
    trace: RealArray | None = field(default=None, compare=False, repr=False)
    stretches: tuple[Breathing, ...] = field(default=(), repr=False)


def breathing_in_cube(cube: Cube, *, false_alarm: float = 1e-2) -> Breathing:
    """Find breathing in one long cube, such as a Wi-Fi card's packets.

    Args:
        cube: Its symbols may come at any times, and each may have a delay of its own, and a gain
            and a phase of its own on each antenna.
        false_alarm: The chance, at most, that a recording with nobody in it gives a rate.

    Returns:
        The rate over the whole cube, with times as in its `symbol_times_s`.
    """
    check_span("false_alarm", false_alarm, 1e-15, 0.5)
    cube, _ = without_empty(cube)
    _check_subcarriers(cube.grid)
    times_s, rows = _packets(cube)
    whitener = None
    if len(times_s) > 2 and np.median(times_s[2:] - times_s[:-2]) <= 2.1 / _WHITENED_HZ:
        whitener = _whitener(rows)
    samples = _averaged(times_s, rows, step_s(cube.grid.wavelength_m))
    pairs = ((sample, cube.grid.wavelength_m) for sample in samples)
    return _whole(_stretches(pairs), false_alarm, whitener)


def breathing_in_frames(
    frames: Iterable[tuple[float, Cube | Detections]], *, false_alarm: float = 1e-2
) -> Breathing:
    """Find breathing in a run's frames. They are read once, and not kept.

    Args:
        frames: In order, each one's time with its cube or its detections.
        false_alarm: The chance, at most, that a recording with nobody in it gives a rate.

    Returns:
        The rate over all of them.
    """
    check_span("false_alarm", false_alarm, 1e-15, 0.5)
    return _whole(_stretches(_frame_samples(frames)), false_alarm, None)


def _check_subcarriers(grid: Grid) -> None:
    if grid.shape[1] < 2:
        raise InputError(
            "The recording has one subcarrier, on which a breath cannot be told from a change in "
            "the radio's gain and phase."
        )


def _frame_samples(
    frames: Iterable[tuple[float, Cube | Detections]],
) -> Iterator[tuple[Sample, float] | None]:
    """Each with its wavelength, and None where the scene or the axes became others."""
    history, latest_s = ChannelHistory(), -math.inf
    for time_s, frame in frames:
        if not time_s > latest_s:  # a damaged frame may have lost its time
            continue
        grid, latest_s = frame.grid, time_s
        _check_subcarriers(grid)
        if isinstance(frame, Cube):
            frame = Detections([], grid, channel=frame.z.mean(axis=2), guard=guard_of(frame))
        if sample := history.add(time_s, frame):
            if len(history.samples) == 1:
                yield None
            yield sample, grid.wavelength_m


def _packets(cube: Cube) -> tuple[RealArray, ComplexArray]:
    """The times and rows of the packets, without those that are another sender's or garbled."""
    order = np.argsort(cube.grid.symbol_times_s)
    scale = float(np.abs(cube.z).max()) or 1.0
    packets = np.moveaxis(cube.z, -1, 0)
    # The reference is the one of a few packets that the others are most like.
    some = packets[order[np.linspace(0, len(order) - 1, 9).astype(int)]].astype(complex) / scale
    alignments = [Alignment(each, cube.grid, _PACKET_GROUPS) for each in some]
    spreads = [np.median(power_of(x.rows(some * x.correction(some)[0])).sum(1)) for x in alignments]
    levels = power_of(some).sum(axis=(1, 2)) + 1e-300
    alignment = alignments[np.argmin(spreads / levels)]
    parts, fitting = [], []
    for at in np.array_split(order, min(math.ceil(cube.z.size / _CHUNK), len(order))):
        chunk = packets[at].astype(complex) / scale
        factors, fits = alignment.correction(chunk)
        parts.append(alignment.rows(chunk * factors)[fits].astype(np.complex64))
        fitting.append(at[fits])
    times_s, rows = cube.grid.symbol_times_s[np.concatenate(fitting)], np.concatenate(parts)
    if len(rows) < 3:
        return times_s, rows
    changes = np.pad(power_of(np.diff(rows, axis=0)).sum(axis=1), 1, mode="edge")
    kept = np.minimum(changes[1:], changes[:-1]) <= _STRAY * np.median(changes)
    return times_s[kept], rows[kept]


def _whitener(rows: ComplexArray) -> RealArray:
    """A card's distortion is far above its noise, but takes few shapes, anew in each packet."""
    bends = np.diff(rows[:: 1 + len(rows) // 20_000].view(np.float32), 2, axis=0).astype(float)
    energies = np.square(bends).sum(axis=1) + 1e-300
    bends /= np.sqrt(np.maximum(energies, np.median(energies)))[:, None]
    _, sizes, directions = np.linalg.svd(bends, full_matrices=False)
    gains = (1 + sizes**2 / (np.median(sizes) ** 2 + 1e-12 * sizes[0] ** 2 + 1e-300)) ** -0.5
    return np.asarray(np.eye(bends.shape[1]) + directions.T * (gains - 1) @ directions)


def _averaged(times_s: RealArray, rows: ComplexArray, longest_s: float) -> Iterator[Sample]:
    start = 0
    while start < len(times_s):
        end = max(int(np.searchsorted(times_s, times_s[start] + 0.95 * longest_s)), start + 1)
        part_s, part = times_s[start:end], rows[start:end]
        guard = guard_weights(part_s) @ part
        yield Sample(part_s.mean(), part.mean(axis=0) + guard, guard, math.nan, np.ptp(part_s))
        start = end


def _stretches(
    samples: Iterable[tuple[Sample, float] | None],
) -> Iterator[tuple[list[Sample], float]]:
    held: list[Sample] = []
    wavelength_m = math.nan
    for each in samples:
        if held and (each is None or each[0].time_s - held[-1].time_s > PAUSE_S):
            yield held, wavelength_m
            held = []
        if each is None:
            continue
        sample, wavelength_m = each
        held.append(sample)
        if sample.time_s - held[0].time_s > 1.5 * _STRETCH_S:
            count = sum(x.time_s - held[0].time_s < _STRETCH_S for x in held)
            yield held[:count], wavelength_m
            held = held[count:]
    if held:
        yield held, wavelength_m


def _whole(
    stretches: Iterable[tuple[list[Sample], float]], false_alarm: float, whitener: RealArray | None
) -> Breathing:
    parts, chances = [], []
    for samples, wavelength_m in stretches:
        part, chance = (
            Breathing(start_s=float(samples[0].time_s), end_s=float(samples[-1].time_s)),
            1.0,
        )
        breaths = find_breaths(samples, wavelength_m, false_alarm, whitener)
        if found := next((each for each in breaths if not each.is_crowded), None):
            rate, std, chance = 60 * found.rate_hz, 60 * found.std_hz, found.chance
            part = replace(part, breaths_per_min=rate, breaths_std_per_min=std, trace=found.trace)
        parts.append(part)
        chances.append(chance)
    if not parts:
        raise InputError("No frame of the recording shows a scene. Check it with `isac replay`.")
    # Benjamini and Hochberg's step, so that a long recording has no more false rates than a short.
    ranked = np.sort(chances)
    limit = ranked[ranked <= false_alarm * np.arange(1, len(parts) + 1) / len(parts)].max(
        initial=-1
    )
    parts = [
        part if chance <= limit else Breathing(start_s=part.start_s, end_s=part.end_s)
        for part, chance in zip(parts, chances, strict=True)
    ]
    rate = std = math.nan
    if known := [(x.breaths_per_min, x.breaths_std_per_min) for x in parts if x.trace is not None]:
        rates, stds = np.array(sorted(known)).T
        rate = float(rates[(len(rates) - 1) // 2])  # one that was seen, should two people alternate
        std = math.sqrt(np.mean((rates - rate) ** 2) + np.mean(stds**2) / len(rates))
    return Breathing(
        start_s=parts[0].start_s,
        end_s=parts[-1].end_s,
        breaths_per_min=rate,
        breaths_std_per_min=std,
        stretches=tuple(parts),
    )
