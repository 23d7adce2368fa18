"""The report's table of point targets against the truth."""

from __future__ import annotations

import math
from collections.abc import Iterator

from experiments._console.wording import UNKNOWN, counted, signed, with_error
from experiments.report._digest import Digest
from experiments.report._html import table, tag
from testbed import Flag

_QUANTITIES = {
    "azimuth_deg": "Azimuth (°)",
    "range_m": "Range (m)",
    "velocity_mps": "Velocity (m/s)",
}


def accuracy_table(digest: Digest) -> Iterator[str]:
    accuracy = digest.accuracy
    truth = next((frame.truth for frame in digest.drawn if frame.truth), None)
    yield from (tag("p", note) for note in accuracy.notes)
    if not accuracy.frames:
        unknown = (
            "The truth is not known. To score people, give a CSV of their places with --truth. To "
            "score surveyed targets, list them as [[truth]] in a copy of the experiment file, and "
            "give that with --experiment."
        )
        if digest.has_bodies:
            unknown = "The scene holds people or vehicles. To score them, add --objects."
        yield tag("p", "Every frame is flagged, so none is scored." if truth else unknown)
        return
    rows, named = [], set()
    for score in accuracy.scores():
        lead = ["", ""]
        if score.target not in named:
            named.add(score.target)
            lead = [f"Target {score.target + 1}", f"{score.found:,} of {score.frames:,}"]
        start = getattr(truth[score.target], score.quantity) if truth else math.nan
        bias = _figure_of(score.bias)
        bias = with_error(score.bias, score.bias_std) if score.bias_std > 0 else bias
        spreads = map(_figure_of, (score.rmse, score.bound, score.stated_std))
        rows.append([*lead, _QUANTITIES[score.quantity], signed(start, 2), bias, *spreads])
    heads = ("Truth", "Found in", "Quantity", "At first", "Bias", "RMSE", "Bound", "Error bar")
    yield table(heads, rows, id="accuracy", class_="numbers")
    simulated = truth and math.isfinite(truth[0].snr_db)
    left_out = digest.length - accuracy.frames
    yield tag(
        "p",
        f"Scored over {counted(accuracy.frames, 'frame')}",
        f", leaving out {left_out:,} flagged. " if left_out else ". ",
        "A target is found when an estimate lies within one resolution cell of it or its alias",
        " in range and velocity" if digest.flags[Flag.UNCALIBRATED] else "",
        f", and misses do not enter the errors. {counted(accuracy.unmatched, 'estimate')} matched "
        "no target. Bias is estimate minus truth, ± its standard error. The bound is the root "
        f"Cramér-Rao bound at the {'scene’s' if simulated else 'measured'} SNR, and the error bar "
        "is the estimator’s own; both are RMS over the frames. The bound covers noise alone. The "
        "error bar adds the uncertainty of range zero and of the calibration. An error "
        f"in the calibration{'' if simulated else ' or the survey'} shows as bias.",
        class_="small",
    )


def _figure_of(value: float) -> str:
    if not math.isfinite(value):
        return UNKNOWN
    return signed(value, min(max(2 - math.floor(math.log10(abs(value) or 1)), 0), 9))
