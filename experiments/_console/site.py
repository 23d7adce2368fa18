"""A site's results and its survey, on the terminal."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable

from experiments._console.printing import plain_table, print_objects, with_error
from experiments._console.terminal import out, printable, progress, say
from experiments._parallel.generators import closing_source
from experiments.site import SiteResult, Survey

_NOTES_REMEMBERED = 256


def print_site(results: Iterable[SiteResult], total: int | None, *, as_json: bool) -> None:
    """Print each result as it comes. However it ends, say what each station contributed."""
    statuses: dict[str, Counter[str]] = defaultdict(Counter)
    said: dict[str, None] = {}
    try:
        bar = progress("Frames", total, shown=not out.is_terminal)
        with closing_source(results) as source, bar as advance:
            for result in source:
                for note in result.notes:
                    # A station's own notes follow its name. They are said once, whatever numbers.
                    name, _, own = note.partition(": ")
                    kind = name + re.sub(r"[-+]?[\d.]+", "", own)
                    if name != result.station or kind not in said:
                        say(f"At {result.time_s:.2f} s, {note}", "yellow")
                    said = dict.fromkeys([*said, kind][-_NOTES_REMEMBERED:])
                for each in result.stations:
                    statuses[each.name][each.status] += each.status != "waiting"
                _show(result, as_json)
                advance()
    finally:
        for name, counts in statuses.items():
            shares = (f"{status} {n / counts.total():.0%}" for status, n in counts.items() if n)
            say(f"{name}: {', '.join(shares) or 'never heard'}.")


def _show(result: SiteResult, as_json: bool) -> None:
    if as_json:
        out.file.write(result.to_json() + "\n")
        out.file.flush()
        return
    heading = f"At {result.time_s:.3f} s, from {result.station or 'no station'}"
    if result.site_flags:
        heading += f"  [{', '.join(result.site_flags)}]"
    is_short = any(each.is_left_out for each in result.stations)
    out.print(printable(heading), style="bold red" if is_short else "bold")
    parts = (
        f"{s.name} sees {', '.join(map(str, s.objects)) or 'nobody'}"
        if s.status == "used"
        else f"{s.name} is {s.status}"
        for s in result.stations
    )
    out.print(printable(f"  {'; '.join(parts)}"))
    print_objects(result.objects or ())


def print_survey(found: Survey) -> None:
    table = plain_table("station", "x (m)", "y (m)", "heading (deg)", "clock (s)", "agree")
    table.padding = (0, 0, 0, 1)
    for index, each in enumerate(found.site.stations):
        stds_m = found.covariances[index].diagonal() ** 0.5
        pairs = [
            (each.position_m[0], stds_m[0], 2),
            (each.position_m[1], stds_m[1], 2),
            (each.heading_deg, each.heading_std_deg, 1),
            (each.clock_offset_s, each.clock_offset_std_s, 3),
        ]
        cells = (with_error(*pair) if index else "0" for pair in pairs)
        table.add_row(printable(each.name), *cells, f"{found.agreeing[index].mean():.0%}")
    out.print(table)
