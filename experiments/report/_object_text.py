"""The report's words and tables on people and vehicles."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from experiments._console.wording import UNKNOWN, counted, signed, with_error
from experiments.report._digest import MAX_LISTED, Digest
from experiments.report._html import table, tag
from experiments.report._logs import TRACE_S
from testbed import Flag
from testbed.model.axes import resolution
from testbed.objects.scoring import ObjectScore, categories_for

_STATES = ("moving", "still", "unseen")


def listing(digest: Digest) -> Iterator[str]:
    lives = digest.objects.lives
    if not lives:
        yield tag("p", "No object was confirmed.")
        return
    rows = [
        [
            f"Object {key}",
            f"{life.first_s:.2f} to {life.last_s:.2f}",
            f"{life.frames:,}",
            " / ".join(f"{life.states[state] / life.frames:.0%}" for state in _STATES),
            _share(life.confidence_sum / life.frames),
            signed(life.mean_speed_mps, 2),
            f"{life.nearest_m:.1f} to {life.furthest_m:.1f}" if life.nearest_m >= 0 else UNKNOWN,
            signed(life.fastest_radial_mps, 2),
        ]
        for key in digest.objects.longest(MAX_LISTED)
        for life in [lives[key]]
    ]
    heads = ["", "Listed (s)", "Frames", "Moving / still / unseen", "Mean confidence"]
    heads += ["Mean speed (m/s)", "Range (m)", "Top radial speed (m/s)"]
    shown = slice(-2 if digest.setup.stations else None)  # a site's origin is no station's
    yield table(heads[shown], [row[shown] for row in rows], id="objects", class_="numbers")
    yield tag(
        "p",
        "A still person is seen by breathing or sway. An unseen object’s values are predictions, "
        "and count for no range or speed here. The mean speed is that while moving.",
        class_="small",
    )
    if len(lives) > len(rows):
        more = counted(len(lives) - len(rows), "briefer object")
        yield tag("p", f"And {more}. The CSV from isac export lists them all.")
    if digest.setup.stations:
        return
    if not any(life.nearest_m >= 0 for life in lives.values()):
        yield tag("p", "This recording gives no range, so there is no floor plan.")
    elif digest.flags[Flag.UNCALIBRATED] and digest.setup.grid.shape[0] > 1:
        yield tag("p", "The array is uncalibrated, so an object may be anywhere on its arc.")


def breathing(digest: Digest) -> Iterator[str]:
    lives = {key: life for key, life in digest.objects.lives.items() if life.breaths}
    if not lives:
        if any(life.states["still"] for life in digest.objects.lives.values()):
            yield tag("p", "Someone was still, but no rate of breathing was evident.")
        return
    rows = [
        (
            f"Object {key}",
            with_error(rate, std, 1),
            f"{len(life.breaths):,} of {life.frames:,}",
        )
        for key, life in sorted(lives.items())[:MAX_LISTED]
        for rate, std in [np.median(life.breaths, axis=0)]
    ]
    yield table(("", "Breaths a minute", "Frames with a rate"), rows, id="breathing")
    yield tag(
        "p",
        "The rate and its error bar are medians over those frames. This is no medical device. ",
        f"A trace shows the last {TRACE_S} s at most."
        if any(life.trace.size for life in lives.values())
        else "The trace needs a run with --keep cubes or samples.",
        class_="small",
    )


def against_truth(digest: Digest) -> Iterator[str]:
    score = digest.objects.scorer.score()
    if not score.frames:
        return
    yield from (tag("p", note) for note in digest.accuracy.notes if not digest.accuracy.frames)
    bodies = f"{score.missed:,} of {score.present:,} ({_share(score.miss_rate)})"
    rows = [
        ("Count right", f"in {_share(score.count_right)} of {counted(score.frames, 'frame')}"),
        ("Misses", bodies if score.present else "nobody was there"),
        (
            "False objects",
            f"{score.false_objects:,}, in {_share(score.false_alarm_rate)} of frames",
        ),
        ("Identity changes", f"{score.identity_changes:,}"),
        ("GOSPA", _amount(score.gospa_m, "m")),
    ]
    if math.isfinite(score.place_90_m):
        median, most, rms = (
            _amount(v, "m") for v in (score.place_median_m, score.place_90_m, score.place_rmse_m)
        )
        held = f"{_share(score.bars_hold)} of the time; the ellipses {_share(score.ellipses_hold)}"
        rows += [
            ("Place error", f"median {median}, 90% within {most}, RMS {rms}"),
            ("95% error bars hold", held),
        ]
    if score.unseen_share > 0:
        seen = f"without them the median is {_amount(score.seen_place_median_m, 'm')}"
        rows.append(("Predictions", f"{_share(score.unseen_share)} of the objects; {seen}"))
    if score.breaths_compared:
        errors = f"median {score.breaths_median_per_min:.1f}, 90% within "
        rows.append(("Breathing error", f"{errors}{score.breaths_90_per_min:.1f} a minute"))
    if unscored := digest.objects.frames - score.frames:
        rows.append(("Not scored", f"{counted(unscored, 'frame')}, where the truth has a gap"))
    yield table((), rows, id="object-scores", class_="pairs")
    unplaced = " Objects without a place are paired by range, if they have one, and have no GOSPA."
    yield tag(
        "p",
        f"Misses and false objects are summed over the frames. An object {score.cutoff_m:g} m or "
        "more from a body counts as one of each, and stays out of the place errors. GOSPA has that "
        "cutoff, order 2 and α = 2, and is the RMS over the frames. Frames count even "
        "before an object is confirmed.",
        unplaced if math.isnan(score.gospa_m) else "",
        class_="small",
    )
    if score.present:
        yield from _categories(digest, score)


def _categories(digest: Digest, score: ObjectScore) -> Iterator[str]:
    _, cell_m, cell_mps = resolution(digest.setup.grid)
    if digest.setup.is_stand_in:
        cell_m = cell_mps = math.nan
    steps_s = np.diff(digest.times_s) / digest.stride
    refresh_s = float(np.median(steps_s)) if steps_s.size else math.nan
    quantities = (
        ("Place at 95% (m)", score.place_95_m, "place_m", 1),
        ("Velocity at 95% (m/s)", score.velocity_95_mps, "velocity_mps", 1),
        ("Missed detection (%)", score.miss_rate, "miss_rate", 100),
        ("False alarm (%)", score.false_alarm_rate, "false_alarm_rate", 100),
        ("Range resolution (m)", cell_m, "range_resolution_m", 1),
        ("Velocity resolution (m/s)", cell_mps, "velocity_resolution_mps", 1),
        ("Refresh (s)", refresh_s, "refresh_s", 1),
    )
    categories = categories_for(score.kinds)
    rows = [
        [
            label,
            signed(scale * value, 2),
            *(_against(value, getattr(each, name), scale) for each in categories),
        ]
        for label, value, name, scale in quantities
    ]
    heads = ("3GPP TS 22.137", "This run", *(f"Category {each.number}" for each in categories))
    yield table(heads, rows, id="categories", class_="numbers")
    yield tag(
        "p",
        "These are the standard’s sensing service categories for object detection and tracking; "
        "✓ marks a limit that this run keeps. Where it gives a span, the easier end is shown. A "
        "false alarm is counted here as a frame with a false object. Height and latency are not "
        "measured, so this is a comparison and no claim of conformance.",
        class_="small",
    )


def _against(value: float, limit: float, scale: float) -> str:
    if math.isinf(limit):
        return "any"
    # The slack is for a frame interval that is a limit but for its last bit.
    mark = "" if math.isnan(value) else " ✓" if value <= limit * (1 + 1e-9) else " ✗"
    return f"{scale * limit:g}{mark}"


def _share(value: float) -> str:
    return f"{value:.1%}" if math.isfinite(value) else UNKNOWN


def _amount(value: float, unit: str) -> str:
    return f"{value:.2f} {unit}" if math.isfinite(value) else UNKNOWN
