"""What a report says and draws of a site's stations."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from experiments._console.wording import UNKNOWN, signed
from experiments.report._html import table, tag
from experiments.site import SiteResult, StationReport

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_SPELLS = 2000  # for each station; more than a figure has pixels


@dataclass
class _Account:
    latest: StationReport
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    spells: list[tuple[str, float, float]] = field(default_factory=list)  # status, from, to
    flags: Counter[str] = field(default_factory=Counter)
    frames: int = 0
    detections: int = 0
    sightings: int = 0


class SiteLog:
    """Each station's status through the run, and what it gave the tracker."""

    def __init__(self) -> None:
        self.accounts: dict[str, _Account] = {}
        self._listed = 0  # objects, summed over the results
        self._time_s: float | None = None

    def add(self, result: SiteResult) -> None:
        from_s = result.time_s if self._time_s is None else self._time_s
        self._time_s = result.time_s
        self._listed += len(result.objects or ())
        for report in result.stations:
            account = self.accounts.setdefault(report.name, _Account(report))
            status, spells = account.latest.status, account.spells
            account.seconds[status] += result.time_s - from_s
            if spells and (spells[-1][0], spells[-1][2]) == (status, from_s):
                spells[-1] = status, spells[-1][1], result.time_s
            elif len(spells) < _MAX_SPELLS:
                spells.append((status, from_s, result.time_s))
            account.latest = report
            account.sightings += len(report.objects)
            if report.name == result.station:
                account.frames += 1
                account.detections += report.detections
                account.flags.update(report.flags)

    def left_out(self) -> Iterator[str]:
        for name, account in self.accounts.items():
            for status, span_s in account.seconds.items():
                if status not in ("used", "waiting"):
                    yield f"{name} was left out for {span_s:.1f} s, as {status}."

    def listing(self) -> Iterator[str]:
        rows = [
            (
                name,
                ", ".join(signed(value, 2) for value in each.latest.station.position_m),
                signed(each.latest.station.heading_deg, 0),
                f"{each.frames:,}",
                _shares(each.seconds),
                ", ".join(f"{flag} {count:,}" for flag, count in each.flags.items()) or "none",
                f"{each.detections / each.frames:.1f}" if each.frames else UNKNOWN,
                f"{each.sightings / self._listed:.0%}" if self._listed else UNKNOWN,
            )
            for name, each in self.accounts.items()
        ]
        heads = ("", "x, y (m)", "Heading (°)", "Frames", "Status", "Flags", "Detections", "Sees")
        yield table(heads, rows, id="stations")
        yield tag(
            "p",
            "Status is by time. Detections are those that a frame gave the tracker, on average. "
            "Sees is the share of the objects that the station saw. For a station’s maps, "
            "micro-Doppler and receivers, make a report of its own run.",
            class_="small",
        )

    def draw(self, figure: Figure) -> None:
        from testbed.plots import style

        ax = figure.subplots()
        for status, colour in style.STATUS_COLOURS.items():
            bars = [
                (row, to_s - from_s, from_s)
                for row, account in enumerate(self.accounts.values())
                for kind, from_s, to_s in account.spells
                if kind == status
            ]
            if bars:
                rows, widths, lefts = zip(*bars, strict=True)
                ax.barh(
                    rows,
                    widths,
                    0.7 if status == "used" else 0.4,
                    lefts,
                    color=colour,
                    label=status,
                )
        ax.set_yticks(range(len(self.accounts)), list(self.accounts), parse_math=False)
        ax.set(xlabel=style.TIME, ylim=(len(self.accounts) - 0.5, -0.5))
        figure.legend(loc="outside upper center", ncols=len(style.STATUS_COLOURS))


def _shares(seconds: dict[str, float]) -> str:
    total_s = sum(seconds.values())
    ranked = sorted(seconds.items(), key=lambda pair: -pair[1])
    return ", ".join(f"{status} {s / total_s:.0%}" for status, s in ranked if s) or UNKNOWN
