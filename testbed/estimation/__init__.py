"""Estimators of azimuth, range and velocity, all behind `estimate`."""

from testbed.estimation._custom import checked_targets as checked_targets
from testbed.estimation._estimate import estimate
from testbed.estimation.methods import METHODS

__all__ = ["METHODS", "estimate"]
