"""Plots for notebooks and papers. Each draws on the matplotlib `Axes` that it is given."""

from testbed.plots._maps import plot_micro_doppler, plot_range_azimuth, plot_range_velocity
from testbed.plots._targets import plot_over_time, plot_plan, plot_tracks

__all__ = [
    "plot_micro_doppler",
    "plot_over_time",
    "plot_plan",
    "plot_range_azimuth",
    "plot_range_velocity",
    "plot_tracks",
]
