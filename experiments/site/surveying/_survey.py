"""A survey: from the stations' frames of one walk to a site, or to the reason why not."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from experiments._parallel.generators import closing_source
from experiments.site._file import Site, SiteStation
from experiments.site._frames import StationFrame
from experiments.site._live import live_frames
from experiments.site._recorded import Recordings
from experiments.site._sightings import SPACING_S, Row, Sightings, row_of
from experiments.site.surveying._fit import Fit, Placed, covariances
from experiments.site.surveying._search import MARGIN, Rivals, best_fit
from testbed import Flag, InputError
from testbed.capture import is_doubtful
from testbed.support.arrays import RealArray
from testbed.support.checks import check_span
from testbed.support.files import PathLike

LIVE_S, RECORDED_S = 40.0, 300.0  # of each source that are used, unless the caller says
_FEWEST_FRAMES = 20
_WORST_STD_M = 0.4  # of a place, so that a metre is beyond 2.5 of them
_LAG_STD_S = 0.02  # by which the strongest echo leads or trails a body, in simulated rooms
_HOW_TO_WALK = (
    "Have one person walk for 40 s or more, with nobody else moving: in loops and figures of eight "
    "at least 2 m across, never the same round twice, where all stations see them directly."
)


@dataclass(frozen=True)
class Survey:
    """What one walk says of a site.

    Attributes:
        site: With each station's pose, clock offset and error bars. `site.save` writes its file.
        covariances: Of each station's place, shape (station, 2, 2), in m².
        walk: Rows of time, x and y, where the stations saw the walker.
        sightings: For each station, rows of x and y of each frame's strongest detection.
        agreeing: For each station, which of those frames agree with the other stations.
    """

    site: Site
    covariances: RealArray = field(repr=False)
    walk: RealArray = field(repr=False)
    sightings: tuple[RealArray, ...] = field(repr=False)
    agreeing: tuple[RealArray, ...] = field(repr=False)


def survey(
    sources: Iterable[PathLike],
    *,
    symbols: int | None = None,
    seconds: float | None = None,
    on_frame: Callable[[], None] | None = None,
) -> Survey:
    """Find each station's place, heading and clock offset, from one person walking about.

    The first station is put at the origin, with heading 0. A walk that does not determine the
    others is an InputError, which says how to walk.

    Args:
        sources: Two or more calibrated runs or long cube files, or tcp:// addresses.
        symbols: For cube files with no pauses, how many make a frame.
        seconds: How much of each source to use, from its first echo. By default 40 s of live
            stations, and 300 s of recordings.
        on_frame: Called after each frame, as for a progress bar.
    """
    check_span("seconds", seconds, 1, 1800)
    listed = [sources] if isinstance(sources, str | os.PathLike) else list(sources)
    if len(listed) < 2:
        raise InputError("A survey places stations against each other. Give two sources or more.")
    entries = (SiteStation(source=os.fspath(s), position_m=(0, 0), symbols=symbols) for s in listed)
    site = Site(stations=tuple(entries))
    frames = live_frames(site) if site.is_live else Recordings(site.stations).frames()
    seconds = seconds or (LIVE_S if site.is_live else RECORDED_S)
    return solved(site, _gathered(site, frames, seconds, on_frame))


def solved(site: Site, stations: Sequence[Placed]) -> Survey:
    fit, rivals = best_fit(stations)
    first = fit.placed[0]
    turn = np.eye(4)
    turn[:2, :2] = first.station.axes
    spreads = turn @ covariances(fit) @ turn.T
    faults = [_fault(*each) for each in zip(fit.placed, rivals, spreads, strict=True)]
    if any(faults):
        said = " ".join(filter(None, faults))
        raise InputError(f"This walk does not determine the site. {said} {_HOW_TO_WALK}")
    entries = [
        _entry(entry, one, first, spread)
        for entry, one, spread in zip(site.stations, fit.placed, spreads, strict=True)
    ]
    places = (one.seen.places(one.station) for one in fit.placed)
    return Survey(
        replace(site, stations=tuple(entries)),
        spreads[:, :2, :2],
        _walk(fit),
        tuple(first.station.to_own(np.column_stack([p.real, p.imag])) for p in places),
        tuple(each.agreement > 0 for each in rivals),
    )


def _gathered(
    site: Site, frames: Iterable[StationFrame], seconds: float, on_frame: Callable[[], None] | None
) -> list[Placed]:
    rows: list[list[Row]] = [[] for _ in site.stations]
    stations, began_s = [each.placed() for each in site.stations], math.inf
    with closing_source(frames) as source:
        for frame in source:
            began_s = min(began_s, frame.time_s)
            ends_s = [began_s] if site.is_live else [r[0][0] if r else math.inf for r in rows]
            if frame.time_s > max(ends_s) + seconds:
                break
            result, index = frame.result, frame.station
            if result is None or index is None or result.detections is None:
                continue
            entry, own = site.stations[index], rows[index]
            _check_places(entry, result.flags, result.detections.grid.shape)
            if not own:
                stations[index] = entry.placed(frame.tx_position_m)
            is_wanted = not own or own[-1][0] + SPACING_S <= frame.time_s <= own[0][0] + seconds
            # A walker who passes close by can make a sound calibration look stale.
            is_wanted &= not is_doubtful(set(result.flags) - {Flag.CALIBRATION_STALE})
            if is_wanted and (row := row_of(frame.time_s, result.detections)) is not None:
                own.append(row)
            if on_frame:
                on_frame()
    for entry, own in zip(site.stations, rows, strict=True):
        if len(own) < _FEWEST_FRAMES:
            raise InputError(
                f"{entry.name} saw something move in only {len(own)} usable frames. {_HOW_TO_WALK}"
            )
    return [Placed(s, Sightings.of(own)) for s, own in zip(stations, rows, strict=True)]


def _check_places(entry: SiteStation, flags: Sequence[Flag], shape: Sequence[int]) -> None:
    if min(shape) < 2:
        raise InputError(
            f"{entry.name} has one antenna or one subcarrier, so it cannot place the walker. "
            "Survey the others, and add it to the site file by a tape measure."
        )
    if Flag.UNCALIBRATED in flags:
        raise InputError(
            f"{entry.name} is not calibrated, so its azimuths cannot give its heading. Run it "
            "with --calibration. A cube file that needs none says so with calibrated = true."
        )


def _fault(one: Placed, rivals: Rivals, covariance: RealArray) -> str:
    name, std_m = one.station.name, math.sqrt(np.trace(covariance[:2, :2]))
    if rivals.mirrored < -MARGIN:
        return (
            f"{name} saw the walk's mirror image: either only by way of a wall, or its channels "
            "are in reverse order."
        )
    if rivals.agreement.sum() < MARGIN:
        return f"{name} saw too little of the walk that the others saw."
    if rivals.mirrored < MARGIN:
        return f"What {name} saw is too straight to be told from its image in a wall."
    if rivals.elsewhere < MARGIN:
        return f"Another place and clock fit {name} about as well."
    if not std_m < _WORST_STD_M:
        return f"The place of {name} is uncertain by {std_m:.1f} m."
    return ""


def _entry(entry: SiteStation, one: Placed, first: Placed, covariance: RealArray) -> SiteStation:
    x_m, y_m = (first.station.to_own(one.station.position_m).round(3) + 0.0).tolist()
    heading_deg = math.remainder(one.station.heading_deg - first.station.heading_deg, 360)
    stds = np.sqrt(covariance.diagonal()).tolist()
    return replace(
        entry,
        position_m=(x_m, y_m),
        heading_deg=round(heading_deg, 2),
        clock_offset_s=round(float(one.offset_s - first.offset_s), 3),
        position_std_m=round(math.hypot(*stds[:2]), 3),
        heading_std_deg=round(math.degrees(stds[2]), 2),
        clock_offset_std_s=0.0 if one is first else round(math.hypot(stds[3], _LAG_STD_S), 3),
    )


def _walk(fit: Fit) -> RealArray:
    first = fit.placed[0]
    seen_s = [one.times_s[fit.agreement(k) > 0] for k, one in enumerate(fit.placed)]
    times_s = np.sort(np.concatenate(seen_s))
    places_m = first.station.to_own(fit.walk.at(times_s)[:, :2])
    return np.column_stack([times_s - first.offset_s, places_m])
