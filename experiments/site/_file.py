"""A site: its stations on one floor plan, and the file that lists them."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import tomli_w

from experiments._config.schema import from_table, to_table
from testbed import InputError
from testbed.geometry import Station
from testbed.objects import Tracking
from testbed.support.checks import check_count, check_span
from testbed.support.files import PathLike, check_version
from testbed.support.text import read_toml, write_new

_VERSION = 1
_FARTHEST_M = 1e5


@dataclass(frozen=True, kw_only=True)
class SiteStation:
    """A `[[stations]]` entry of a site file.

    Attributes:
        source: A run, a long cube file, or the tcp:// address of a live station.
        name: What results call it. By default, its source's name.
        position_m: The array's middle, on the floor plan.
        heading_deg: Its broadside, clockwise from +y.
        clock_offset_s: Added to its times.
        position_std_m, heading_std_deg, clock_offset_std_s: The error bars of a survey.
        tx_position_m: The TX antenna on the floor plan, where the source does not say.
        symbols: How many make a frame, for a cube file with no pauses.
        calibration: A file from `isac calibrate`, in the place of a recording's own.
    """

    source: str
    name: str = ""
    position_m: tuple[float, float]
    heading_deg: float = 0.0
    clock_offset_s: float = 0.0
    position_std_m: float = 0.0
    heading_std_deg: float = 0.0
    clock_offset_std_s: float = 0.0
    tx_position_m: tuple[float, float] | None = None
    symbols: int | None = None
    calibration: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "source", os.fspath(self.source))
        if not self.source.strip():
            raise InputError("source is empty. Name a run, a cube file or a tcp:// address.")
        for name in ("position_m", "tx_position_m"):
            for value in getattr(self, name) or ():
                check_span(name, value, -_FARTHEST_M, _FARTHEST_M)
        check_span("heading_deg", self.heading_deg, -360, 360)
        check_span("clock_offset_s", self.clock_offset_s, -math.inf)
        for name in ("position_std_m", "heading_std_deg", "clock_offset_std_s"):
            check_span(name, getattr(self, name), 0)
        check_count("symbols", self.symbols, 1)
        for name in ("symbols", "calibration"):
            if self.is_live and getattr(self, name) is not None:
                raise InputError(f"{name} is for a recording. A live station does its own.")

    @property
    def is_live(self) -> bool:
        return "://" in self.source

    def placed(self, tx_position_m: tuple[float, float] | None = None) -> Station:
        """Its geometry.

        Args:
            tx_position_m: The TX antenna on the station's own axes, if the source says.
        """
        station = Station(name=self.name, position_m=self.position_m, heading_deg=self.heading_deg)
        # A source that never knew its TX antenna's place gives zeros.
        if self.tx_position_m is not None and not any(tx_position_m or ()):
            tx_position_m = tuple(station.to_own(self.tx_position_m))
        return replace(station, tx_position_m=tx_position_m or (0.0, 0.0))


@dataclass(frozen=True, kw_only=True)
class Site:
    """Everything in a site file.

    Attributes:
        stations: The first one's `time_s` is the site's time.
        start_m: Where the one person starts, if no station measures a place.
        wait_s: How long live fusion waits for a station's frame before it goes on without it.
        note: Free text.
        tracking: As in an experiment file, with `room_outline_m` on the floor plan.
    """

    stations: tuple[SiteStation, ...]
    start_m: tuple[float, float] | None = None
    wait_s: float = 2.0
    note: str = ""
    tracking: Tracking = field(default_factory=Tracking)

    def __post_init__(self) -> None:
        if not self.stations:
            raise InputError("stations is empty. Write [[stations]] above each station's keys.")
        for value in self.start_m or ():
            check_span("start_m", value, -_FARTHEST_M, _FARTHEST_M)
        check_span("wait_s", self.wait_s, 0, 60)
        if len({each.is_live for each in self.stations}) > 1:
            raise InputError(
                "stations has both live sources and recordings, which are not of one time. "
                "Keep one kind."
            )
        object.__setattr__(self, "stations", _named(tuple(self.stations)))
        for key in ("source", "name"):
            ((value, count),) = Counter(getattr(s, key) for s in self.stations).most_common(1)
            if count > 1:
                raise InputError(f"stations has the {key} {value!r} twice. Give each its own.")

    @property
    def is_live(self) -> bool:
        return self.stations[0].is_live

    def save(self, path: PathLike) -> None:
        """Write a new site file, with the paths in it counted from its folder.

        Args:
            path: It must not exist yet.
        """
        folder = Path(path).resolve().parent

        def seen_from_there(source: str) -> str:
            with suppress(ValueError):  # Windows has no path from one drive to another
                return Path(os.path.relpath(Path(source).resolve(), folder)).as_posix()
            return str(Path(source).resolve())

        table = to_table(_with_paths(self, seen_from_there))
        usual = to_table(Site(stations=self.stations))
        stations = table.pop("stations")
        head = {key: value for key, value in table.items() if value != usual[key]}
        parts = [tomli_w.dumps({"version": _VERSION, **head})]
        for entry in stations:
            given = {key: value for key, value in entry.items() if value != to_table(None)}
            parts.append(f"[[stations]]\n{tomli_w.dumps(given)}")
        write_new(path, "\n".join(parts))


def load_site(path: PathLike) -> Site:
    """Read a site file. An error names the file and the key.

    Args:
        path: A TOML file. Paths in it count from its folder.
    """
    table = read_toml(path)
    check_version(path, table.pop("version", _VERSION), _VERSION)
    if not any(key.lower().startswith("station") for key in table):
        raise InputError(f"{path} lists no [[stations]]. `isac survey` writes a site file.")
    try:
        site = from_table(Site, table)
        return _with_paths(site, lambda source: str(Path(path).parent / Path(source).expanduser()))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def is_site_file(path: PathLike) -> bool:
    """For commands that take a recording, none of which is a TOML file."""
    return Path(path).suffix.lower() == ".toml" and bool(read_toml(path).get("stations"))


def is_simulated(path: PathLike) -> bool:
    """Whether the file is an experiment with a scene, whose stations need no sources."""
    return "scene" in read_toml(path)


def _with_paths(site: Site, change: Callable[[str], str]) -> Site:
    if site.is_live:
        return site
    stations = (
        replace(s, source=change(s.source), calibration=s.calibration and change(s.calibration))
        for s in site.stations
    )
    return replace(site, stations=tuple(stations))


def _named(stations: tuple[SiteStation, ...]) -> tuple[SiteStation, ...]:
    """A source's last part names it, unless another source ends alike."""
    short = [
        s.source.partition("://")[2] if s.is_live else Path(s.source).stem or s.source
        for s in stations
    ]
    return tuple(
        replace(s, name=s.name or (name if short.count(name) == 1 else s.source))
        for s, name in zip(stations, short, strict=True)
    )
