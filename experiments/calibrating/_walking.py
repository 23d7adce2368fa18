"""Taking frames for as long as a walk needs."""

from __future__ import annotations

from collections import deque

from calibration import Calibration, Reference, TooWeakError, Walker
from experiments.calibrating._bench import Bench, OnWalk
from experiments.calibrating._frames import Taken
from testbed import InputError

WALK_S = 3.5  # about three strides each way, over which the copies in the walls average out
_PATIENCE = 3  # walks' worth of time, for a late start, a weak echo or near walls
_WALK_FRAMES = 56  # that much of 64 ms frames; shorter ones wait no longer for a body
_FEWEST_FRAMES = 14  # that much at four frames a second; over a slower link a walk takes longer
_CHECK_EVERY = 4  # frames
_GOOD_BEARING_DEG = 1.0  # of a body: among near walls the walk goes on until it is known so well
_GOOD_PHASE_DEG, _POINT_FRAMES = 0.25, 16  # either is enough of a point, such as a trolley


def walk(
    bench: Bench, reference: Reference, on_walk: OnWalk | None
) -> tuple[Calibration, list[Taken]]:
    """The calibration, and the last frames. A recording is used whole."""
    walker, latest = Walker(reference), deque[Taken](maxlen=_POINT_FRAMES)
    times_s: list[float] = []
    for taken in bench.frames.each():
        walker.add(taken.cube)
        latest.append(taken)
        times_s.append(taken.time_s)
        step_s = (times_s[-1] - times_s[0]) / max(len(times_s) - 1, 1)
        step_s, is_body = max(step_s, bench.frames.experiment.frame.duration_s), walker.is_body
        share = min(max(step_s / WALK_S, 0 if is_body else 1 / _WALK_FRAMES), 1 / _FEWEST_FRAMES)
        moving = sum(bool(len(stride.echoes)) for stride in walker.strides)
        began = next((n for n, s in enumerate(walker.strides) if len(s.echoes)), len(times_s))
        # Both in whole walks. A pause to turn round counts, but standing about does not.
        walked = min(len(times_s) - began, 2 * moving) * share + 1e-6
        waited = len(times_s) * share
        if on_walk:
            on_walk(reference.azimuth_deg, min(walked, 1))
        if bench.frames.is_recorded:
            continue
        point_done = not is_body and (len(times_s) if bench.is_staged else moving) >= _POINT_FRAMES
        if waited >= _PATIENCE or (point_done and bench.is_staged):
            break
        just_done = 1 <= walked < 1 + share
        if just_done or (len(times_s) % _CHECK_EVERY == 0 and (walked >= 1 or not is_body)):
            found = _attempt(walker, times_s, enough=walked >= 1 or point_done)
            if found is not None:
                return found, list(latest)
    return walker.calibration(times_s), list(latest)


def _attempt(walker: Walker, times_s: list[float], *, enough: bool) -> Calibration | None:
    """The calibration, unless going on would make it better or could make it good."""
    try:
        found = walker.calibration(times_s)
    except TooWeakError:
        return None  # the walker may not have started yet, or may come closer
    except InputError:
        if enough:
            raise
        return None
    if found.bearings and walker.is_body:
        return found if enough and found.bearings[0].std_deg <= _GOOD_BEARING_DEG else None
    quality = found.quality
    is_good = quality and quality.frames > 2 and quality.phase_std_deg <= _GOOD_PHASE_DEG
    return found if enough or is_good else None
