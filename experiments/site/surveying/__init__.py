"""The stations' poses and clocks, from one person walking about."""

from experiments.site.surveying._figure import draw_survey
from experiments.site.surveying._survey import Survey, survey

__all__ = ["Survey", "draw_survey", "survey"]
