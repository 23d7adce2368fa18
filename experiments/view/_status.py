"""The words on the page. They travel as JSON and are shown as text, never as markup."""

from __future__ import annotations

from typing import Any

from experiments._wording import FLAG_ADVICE, UNKNOWN, counted, headline, signed, with_error
from experiments.result import FrameResult
from experiments.tracks import identified
from experiments.view._board import Board, Shown
from testbed import Flag
from testbed._doubt import is_doubtful
from testbed.capture import ordered
from testbed.plots._style import track_colour

_LINGER_S, _LINGER_FRAMES = 3.0, 10  # one flagged frame would be gone before anyone saw it
_MAX_ROWS = 32
_MAX_NOTE = 500


def status_of(board: Board, shown: Shown | None) -> dict[str, Any]:
    experiment = board.experiment
    fixed = {
        "replay": board.orders is not None,
        "headline": headline(experiment),
        "note": experiment.note[:_MAX_NOTE],
        "removeStatic": experiment.estimate.remove_static,
    }
    if shown is None:
        return fixed
    result, tally = shown.history[-1].result, shown.tally
    counts = [f"{flag} {tally.counts[flag]:,}" for flag in ordered(tally.counts)]
    summary = f"In {counted(tally.frames, 'frame')}: {', '.join(counts) or 'no flags'}"
    if tally.last_doubtful is not None:
        summary += f" (last in frame {tally.last_doubtful})"
    return fixed | {
        "frame": result.frame,
        "time": f"{result.time_s:.{2 if experiment.frame.duration_s > 0.01 else 4}f} s",
        "framesPerS": shown.frames_per_s,
        "banner": _banner(shown),
        "tally": summary,
        "notes": " ".join(result.notes)[:_MAX_NOTE],
        "truth": "; + is the truth" if result.truth else "",
        "count": counted(len(result.targets), "target"),
        "rows": _rows(result),
        "playhead": shown.playhead and vars(shown.playhead),
    }


def _banner(shown: Shown) -> dict[str, Any]:
    now = shown.history[-1].result
    if is_doubtful(now.flags):
        return _flagged("alarm", now.flags, "")
    for glimpse in reversed(shown.history):
        past = glimpse.result
        if now.time_s - past.time_s > _LINGER_S and now.frame - past.frame > _LINGER_FRAMES:
            break
        if is_doubtful(past.flags):
            return _flagged("recent", past.flags, f"In frame {past.frame}, just before this one. ")
    if now.flags:
        return _flagged("caution", now.flags, "")
    return {"level": "clear", "flags": "✓ No flags", "advice": ""}


def _flagged(level: str, flags: tuple[Flag, ...], when: str) -> dict[str, Any]:
    advice = " ".join(FLAG_ADVICE[flag] for flag in reversed(flags))
    return {"level": level, "flags": "⚠ " + ", ".join(flags), "advice": when + advice}


def _rows(result: FrameResult) -> list[dict[str, Any]]:
    listed = identified(result)[:_MAX_ROWS]
    return [
        {
            "colour": track_colour(identity),
            "cells": [
                str(identity or UNKNOWN),
                with_error(target.azimuth_deg, target.azimuth_std_deg, 2),
                with_error(target.range_m, target.range_std_m, 2),
                with_error(target.velocity_mps, target.velocity_std_mps, 2),
                signed(target.snr_db, 1),
            ],
        }
        for identity, target in sorted(listed, key=lambda pair: (pair[0] is None, pair[0]))
    ]
