"""From a capture to its targets, in two halves that meet at the cube."""

from experiments.pipeline._from_cube import Method as Method
from experiments.pipeline._from_cube import radio_options as radio_options
from experiments.pipeline._from_cube import without_phases as without_phases
from experiments.pipeline._pipeline import Pipeline

__all__ = ["Pipeline"]
