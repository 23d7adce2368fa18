"""From a site to its results, whatever its stations' sources are."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterable, Iterator
from functools import partial
from typing import Any

from experiments._parallel.generators import closing_source
from experiments._truth import as_truth, with_truth
from experiments.experiment import Experiment
from experiments.experiment_file import load_experiment
from experiments.site._file import Site, is_simulated, load_site
from experiments.site._fusion import Fusion
from experiments.site._live import live_frames
from experiments.site._recorded import Recordings
from experiments.site._rehearsal import USUAL_S, Rehearsal, site_of
from experiments.site._result import SiteResult
from experiments.tracks import OwnTracker
from testbed import InputError
from testbed.objects.truth import Truth
from testbed.support.checks import check_span
from testbed.support.files import PathLike

_FOR_SIMULATED = ("detector", "remove_static")


class SitePlayback:
    """A site whose frames are fused as it is iterated over. Its sources are opened at once.

    Args:
        site: A site, an experiment with `stations`, or the path of either's file.
        seconds: How much of it to fuse. By default all, or 10 s of a simulated one.
        tracker: Your own, in the place of ours. Each frame's detections have their `station`.
        truth: A CSV file of true places on the floor plan, by the site's time or by UTC.
        options: For each recording's `Playback`, such as `detector`.

    Attributes:
        site: The stations. For a simulated site, their true poses.
        experiment: The simulated site's, whose scene is the floor plan. None for any other.
    """

    def __init__(
        self,
        site: Site | Experiment | PathLike,
        *,
        seconds: float | None = None,
        tracker: OwnTracker = None,
        truth: Truth | PathLike | None = None,
        **options: Any,
    ) -> None:
        check_span("seconds", None if seconds == math.inf else seconds, 1e-3)
        if not isinstance(site, Site | Experiment):
            site = load_experiment(site) if is_simulated(site) else load_site(site)
        self.experiment = site if isinstance(site, Experiment) else None
        self.site: Site = site_of(site) if isinstance(site, Experiment) else site
        self._seconds, self._tracker, self._count = seconds or math.inf, tracker, 0
        self._truth = None if truth is None else as_truth(truth)
        options = {key: value for key, value in options.items() if value is not None}
        if options.pop("objects", True) is False:
            raise InputError("A site is fused into objects, so they cannot be turned off.")
        source: Rehearsal | Recordings
        if self.site.is_live:
            _refuse(options, "Give it to each station's `isac run`.")
            self._frames = partial(live_frames, self.site)
            return
        if self.experiment is not None:
            _refuse(options.keys() - _FOR_SIMULATED, "`isac run` records a simulated site.")
            length_s = None if seconds == math.inf else seconds or USUAL_S
            source = Rehearsal(self.experiment, length_s, **options)
        else:
            if len(self.site.stations) > 1 and {"calibration", "background"} & options.keys():
                raise InputError(
                    "A calibration or a background is one station's. Give it to that station's "
                    'run, or write calibration = "FILE" under its [[stations]].'
                )
            source = Recordings(self.site.stations, **options)
            source.check_clocks()
        self._frames, self._count = partial(source.frames), len(source)

    def __len__(self) -> int:
        """The frames of all stations, or 0 if they have no end."""
        return self._count

    def __iter__(self) -> Iterator[SiteResult]:
        return self.results()

    def results(self) -> Generator[SiteResult, None, None]:
        """The site after each frame of each station, in time order."""
        fused: Any = self._fused(Fusion(self.site, self._tracker))
        return fused if self._truth is None else with_truth(fused, self._truth)  # type: ignore[return-value]

    def _fused(self, fusion: Fusion) -> Generator[SiteResult, None, None]:
        end_s = math.inf
        with closing_source(self._frames()) as frames:
            for result in fusion.results(frames):
                end_s = min(end_s, result.time_s + self._seconds)
                if result.time_s >= end_s:
                    return
                yield result


def fuse(site: Site | Experiment | PathLike, **options: Any) -> Generator[SiteResult, None, None]:
    """Yield the site after each frame of each station, in time order.

    Live stations go on until the generator is closed.

    Args:
        site, options: As for `SitePlayback`.
    """
    return SitePlayback(site, **options).results()


def _refuse(options: Iterable[str], cure: str) -> None:
    for name in options:
        raise InputError(f"--{name.replace('_', '-')} is for a site of recordings. {cure}")
