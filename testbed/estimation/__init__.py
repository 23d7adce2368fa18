"""Estimators of azimuth, range and velocity, all behind `estimate`."""

from testbed.estimation._estimate import METHODS, estimate

__all__ = ["METHODS", "estimate"]
