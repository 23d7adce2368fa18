"""The words on the page. They travel as JSON and are shown as text, never as markup."""

from __future__ import annotations

import math
from typing import Any

from experiments._console.wording import FLAG_ADVICE, UNKNOWN, counted, signed, with_error
from experiments._output.link import link_figures
from experiments._output.setup import Setup, is_in_doubt
from experiments.result import FrameResult
from experiments.site import SiteResult
from experiments.tracks import identified
from experiments.view._board import Board, Shown
from testbed import Flag
from testbed.capture import is_doubtful, is_misaligned, ordered
from testbed.model.plan import arc_centre
from testbed.objects import TrackedObject
from testbed.plots.style import FLAG_COLOUR, STATUS_COLOURS, track_colour

_LINGER_S, _LINGER_FRAMES = 3.0, 10  # one flagged frame would be gone before anyone saw it
_MAX_ROWS = 32  # chosen: nobody reads more in a moving table
_MAX_NOTE = 500  # characters; chosen, to keep each message to the page small
_LEFT_OUT_ADVICE = {
    "late": "Its frames come too late. Check its clock and the network.",
    "early": "Its frames are stamped in the future. Check its clock.",
    "flagged": "It rejoins when its frames are sound.",
    "moved": "It no longer agrees with the others. Run “isac survey” again.",
    "gone": "It sends nothing, and rejoins when it does.",
}


def status_of(board: Board, shown: Shown | None) -> dict[str, Any]:
    setup, experiment = board.setup, board.experiment
    fixed = {
        "replay": board.orders is not None,
        "headline": setup.headline,
        "note": experiment.note[:_MAX_NOTE],
        "removeStatic": starts_without_static(board),
        "radio": setup.has_radio,
        "site": bool(setup.stations),
        "cubes": setup.has_cubes,
        "objects": setup.has_objects(shown.history[-1].result)
        if shown
        else experiment.estimate.objects,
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
        "time": f"{result.time_s:.{2 if setup.stations or setup.frame_s > 0.01 else 4}f} s",
        "framesPerS": shown.frames_per_s,
        "banner": _site_banner(result) if isinstance(result, SiteResult) else _banner(shown),
        "stations": _stations(result),
        "key": _key(setup, shown),
        "breathing": any(each.breath_trace is not None for each in result.objects or ()),
        "tally": summary,
        "notes": " ".join(result.notes)[:_MAX_NOTE],
        **(_objects(result) if setup.has_objects(result) else _targets(result)),
        "link": _link(result, setup.link_receiver),
        "playhead": shown.playhead and vars(shown.playhead),
    }


def starts_without_static(board: Board) -> bool:
    return board.experiment.estimate.remove_static or board.experiment.estimate.objects


def colour_of(identity: int | None, result: FrameResult) -> str:
    """One colour for a target or an object, wherever on the page it shows."""
    return FLAG_COLOUR if is_in_doubt(result) else track_colour(identity)


def _banner(shown: Shown) -> dict[str, Any]:
    now = shown.history[-1].result
    if is_doubtful(now.flags):
        return _flagged("alarm", now.flags, "")
    for past in (each.result for each in reversed(shown.history)):
        if now.time_s - past.time_s > _LINGER_S and now.frame - past.frame > _LINGER_FRAMES:
            break
        if is_doubtful(past.flags):
            return _flagged("recent", past.flags, f"In frame {past.frame}, just before this one. ")
    if now.flags:
        return _flagged("caution", now.flags, "")
    return {"level": "clear", "flags": "✓ No flags", "advice": ""}


def _site_banner(result: SiteResult) -> dict[str, Any]:
    """From every station's latest frame, so that it does not flicker as they take turns."""
    words, advice, level = [], [], "clear"
    for each in result.stations:
        if faults := [*[each.status] * each.is_left_out, *each.flags]:
            words.append(f"{each.name}: {', '.join(faults)}")
            advice += [_LEFT_OUT_ADVICE[each.status]] if each.is_left_out else []
            advice += [FLAG_ADVICE[flag] for flag in each.flags]
            level = "caution"
    if Flag.CROWDED in result.flags:
        words.append(Flag.CROWDED)
        advice.append(FLAG_ADVICE[Flag.CROWDED])
    is_used = [s.status == "used" and not is_doubtful(s.flags) for s in result.stations]
    if words and (Flag.CROWDED in result.flags or not any(is_used)):
        level = "alarm"
    flags = f"⚠ {'; '.join(words)}" if words else "✓ No flags"
    return {"level": level, "flags": flags, "advice": " ".join(dict.fromkeys(advice))}


def _stations(result: FrameResult) -> list[dict[str, Any]]:
    return [
        {
            "colour": STATUS_COLOURS[each.status],
            "cells": [
                each.name,
                f"{each.status}, left out" if each.is_left_out else each.status,
                UNKNOWN if each.time_s is None else f"{each.time_s:.1f}",
                str(each.detections),
                ", ".join(map(str, each.objects)) or UNKNOWN,
            ],
        }
        for each in (result.stations if isinstance(result, SiteResult) else ())
    ]


def _key(setup: Setup, shown: Shown) -> list[str]:
    """Which of the key's entries in page.html apply to this run."""
    result, has_objects = shown.history[-1].result, setup.has_objects(shown.history[-1].result)
    lacks_azimuth = not setup.stations and (
        Flag.UNCALIBRATED in result.flags or setup.grid.shape[0] == 1
    )
    has_arcs = any(arc_centre(each, setup.stations) for each in result.objects or ())
    applies = {
        "objects": has_objects and not lacks_azimuth,
        "targets": not has_objects and not lacks_azimuth,
        "places": not lacks_azimuth,
        "arcs": lacks_azimuth or has_arcs or (not setup.stations and is_misaligned(result.flags)),
        "truth": any(g.result.truth or g.result.true_objects for g in shown.history),
        "array": not setup.stations,
        "tx": not setup.stations and setup.experiment.array.tx_position_m,
        "stations": setup.stations,
        "walls": setup.room_outline_m,
    }
    return [name for name, holds in applies.items() if holds]


def _flagged(level: str, flags: tuple[Flag, ...], when: str) -> dict[str, Any]:
    advice = " ".join(FLAG_ADVICE[flag] for flag in reversed(flags))
    return {"level": level, "flags": "⚠ " + ", ".join(flags), "advice": when + advice}


def _targets(result: FrameResult) -> dict[str, Any]:
    listed = identified(result)[:_MAX_ROWS]
    rows = [
        {
            "colour": colour_of(identity, result),
            "cells": [
                str(identity or UNKNOWN),
                "any"
                if is_misaligned(result.flags) and math.isfinite(target.azimuth_deg)
                else with_error(target.azimuth_deg, target.azimuth_std_deg, 2),
                with_error(target.range_m, target.range_std_m, 2),
                with_error(target.velocity_mps, target.velocity_std_mps, 2),
                signed(target.snr_db, 1),
            ],
        }
        for identity, target in sorted(listed, key=lambda pair: (pair[0] is None, pair[0]))
    ]
    return {"count": counted(len(result.targets), "target"), "rows": rows}


def _objects(result: FrameResult) -> dict[str, Any]:
    rows = [
        {"colour": colour_of(each.id, result), "state": each.state, "cells": _object_cells(each)}
        for each in sorted((result.objects or ())[:_MAX_ROWS], key=lambda each: each.id)
    ]
    made_of = counted(len((result.detections or result).targets), "detection")
    if result.objects is None:
        return {"count": f"not yet followed to here; {made_of}", "rows": rows}
    return {"count": f"{len(result.objects)}, from {made_of}", "rows": rows}


def _object_cells(found: TrackedObject) -> list[str]:
    """A predicted place is in brackets, and a predicted speed is left out."""
    place = [with_error(found.x_m, found.x_std_m, 1), with_error(found.y_m, found.y_std_m, 1)]
    place.append(signed(found.range_m, 1))
    speed_mps = math.nan if found.on_arc else math.hypot(found.vx_mps, found.vy_mps)
    speeds = [signed(speed_mps, 1), signed(found.velocity_mps, 2)]
    if found.state == "unseen":
        place, speeds = [v if v == UNKNOWN else f"({v})" for v in place], [UNKNOWN] * 2
    return [
        str(found.id),
        found.state,
        f"{found.confidence:.0%}" if math.isfinite(found.confidence) else UNKNOWN,
        *place,
        *speeds,
        with_error(found.breaths_per_min, found.breaths_std_per_min, 1),
    ]


def _link(result: FrameResult, receiver: str) -> dict[str, Any] | None:
    if (link := result.link) is None:
        return None
    return {
        "modulation": f"{link.modulation.upper()}, at {receiver}",
        "failing": bool(link.block_errors or not link.blocks),
        "figures": link_figures(
            link.throughput_bps, link.block_errors, link.blocks, link.snr_db, link.evm_percent
        ),
    }
