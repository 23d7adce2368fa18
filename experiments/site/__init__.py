"""Several stations on one floor plan: their file, their survey, and their fusion."""

from experiments.site._export import export_site
from experiments.site._file import Site, SiteStation, load_site
from experiments.site._file import is_site_file as is_site_file
from experiments.site._frames import StationFrame as StationFrame
from experiments.site._fuse import SitePlayback, fuse
from experiments.site._fusion import Fusion as Fusion
from experiments.site._publish import paced as paced
from experiments.site._publish import publish
from experiments.site._publish import with_detections as with_detections
from experiments.site._rehearsal import in_turn as in_turn
from experiments.site._rehearsal import record_site, station_experiment
from experiments.site._rehearsal import rehearsed_station as rehearsed_station
from experiments.site._rehearsal import site_of as site_of
from experiments.site._result import SiteResult, StationReport
from experiments.site.surveying import Survey, draw_survey, survey

__all__ = [
    "Site",
    "SitePlayback",
    "SiteResult",
    "SiteStation",
    "StationReport",
    "Survey",
    "draw_survey",
    "export_site",
    "fuse",
    "load_site",
    "publish",
    "record_site",
    "station_experiment",
    "survey",
]
