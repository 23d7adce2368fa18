"""Frames as tables or JSON lines on standard output, and their notes on standard error."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence

from rich import box
from rich.table import Table

from experiments._console.terminal import out, progress, say, warn
from experiments._parallel.generators import closing_source
from experiments.result import FrameResult
from testbed import Flag, Target
from testbed.capture import is_doubtful
from testbed.objects import TrackedObject

_NOTES_REMEMBERED = 64


def print_results(results: Iterable[FrameResult], total: int | None, *, as_json: bool) -> None:
    """Print each frame as it comes. However the run ends, say how it went."""
    printer = Printer(as_json=as_json)
    # On a terminal the frames are their own progress, and a bar would be drawn through them.
    bar = progress("Frames", total, shown=not out.is_terminal)
    try:
        with closing_source(results) as source, bar as advance:
            for result in source:
                printer.show(result)
                advance()
    finally:
        printer.sum_up()


class Printer:
    def __init__(self, *, as_json: bool) -> None:
        self._as_json = as_json
        self._said: dict[str, None] = {}
        self._frames = self._doubtful = 0
        self._duty_cycle: float | None = None

    def show(self, result: FrameResult) -> None:
        has_azimuths = result.cube is None or len(result.cube.z) > 1
        if not self._frames and Flag.UNCALIBRATED in result.flags and has_azimuths:
            warn("Not calibrated, so azimuths may be far off. See `isac calibrate --help`.")
        for note in result.notes:
            # A note that only differs in its numbers is said once, unless its frame is flagged.
            kind = re.sub(r"(?<!hannel )(?<!hannel \d)[-+]?[\d.]+", "", note)
            if kind not in self._said or is_doubtful(result.flags):
                say(f"Frame {result.frame}: {note}", "yellow" if result.flags else None)
            self._said = dict.fromkeys([*self._said, kind][-_NOTES_REMEMBERED:])
        self._frames += 1
        self._doubtful += is_doubtful(result.flags)
        self._duty_cycle = result.duty_cycle
        if self._as_json:
            out.file.write(result.to_json() + "\n")
            out.file.flush()
            return
        heading = f"Frame {result.frame} at {result.time_s:.3f} s"
        if result.flags:
            heading += f"  [{', '.join(result.flags)}]"
        out.print(heading, style="bold red" if is_doubtful(result.flags) else "bold")
        if result.link is not None:
            out.print(f"  link: {result.link.summary()}")
        if result.objects is None:
            print_targets(result.targets, result.track_ids)
            return
        print_objects(result.objects)
        if not result.lists_detections:
            print_targets(result.targets, result.track_ids)

    def sum_up(self) -> None:
        if not self._frames:
            return
        summary = f"{self._frames} frame{'s' * (self._frames > 1)}"
        if self._doubtful:
            summary += f", of which {self._doubtful} flagged"
        if self._duty_cycle is not None:
            summary += f", at a duty cycle of {self._duty_cycle:.1%}"
        say(f"{summary}.")


def print_targets(targets: Sequence[Target], track_ids: Sequence[int | None] | None = None) -> None:
    if not targets:
        out.print("  no targets\n")
        return
    table = plain_table("azimuth (deg)", "range (m)", "velocity (m/s)", "SNR (dB)")
    if track_ids is not None:
        table.add_column("track", justify="right")
    for number, target in enumerate(targets):
        cells = [
            with_error(target.azimuth_deg, target.azimuth_std_deg),
            with_error(target.range_m, target.range_std_m),
            with_error(target.velocity_mps, target.velocity_std_mps),
            "-" if math.isnan(target.snr_db) else f"{target.snr_db:.1f}",
        ]
        if track_ids is not None:
            cells.append("-" if track_ids[number] is None else str(track_ids[number]))
        table.add_row(*cells)
    out.print(table, "")


def print_objects(objects: Sequence[TrackedObject]) -> None:
    if not objects:
        out.print("  no objects\n")
        return
    table = plain_table(
        "object", "x (m)", "y (m)", "azimuth\n(deg)", "range\n(m)", "velocity\n(m/s)"
    )
    table.add_column("confi-\ndence", justify="right")
    table.add_column("state")
    table.padding = (0, 0, 0, 1)  # so that a far car's line fits 80 columns
    for each in objects:
        table.add_row(
            str(each.id),
            with_error(each.x_m, each.x_std_m, 2),
            with_error(each.y_m, each.y_std_m, 2),
            with_error(each.azimuth_deg, math.nan, 1),
            with_error(each.range_m, math.nan, 2),
            with_error(each.velocity_mps, math.nan, 2),
            with_error(each.confidence, math.nan, 2),
            each.state,
        )
    out.print(table)
    for each in objects:
        if math.isfinite(each.breaths_per_min):
            rate = with_error(each.breaths_per_min, each.breaths_std_per_min, 1)
            out.print(f"  {each.id} breathes {rate} times a minute")
    out.print()


def plain_table(*headings: str) -> Table:
    table = Table(box=box.ASCII2 if out.options.ascii_only else box.SIMPLE_HEAD, show_edge=False)
    for heading in headings:
        table.add_column(heading, justify="right")
    return table


def with_error(value: float, std: float, places: int = 3) -> str:
    if math.isnan(value):
        return "-"
    if math.isnan(std):
        return f"{value:z.{places}f}"
    if 0 < std < 5e-4:  # never "± 0.000"
        places = min(6, math.ceil(-math.log10(std)))
    return f"{value:z.{places}f} {'+/-' if out.options.ascii_only else '±'} {std:.{places}f}"
