"""A survey's picture: the stations, the walk, and what each station saw of it."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from experiments.site.surveying._survey import Survey

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_survey(found: Survey) -> Figure:
    """The floor plan. Ellipses hold a station's place with 95% probability.

    Args:
        found: From `survey`.
    """
    from matplotlib.figure import Figure
    from matplotlib.patches import Ellipse, Wedge

    figure = Figure(figsize=(7, 6.5), layout="constrained")
    ax = figure.subplots()
    breaks = np.flatnonzero(np.diff(found.walk[:, 0]) > 1) + 1
    ax.plot(*np.insert(found.walk[:, 1:], breaks, np.nan, axis=0).T, "k", lw=1, label="the walk")
    corners = np.vstack([found.walk[:, 1:], [each.position_m for each in found.site.stations]])
    for index, entry in enumerate(found.site.stations):
        colour, places, agrees = f"C{index % 10}", found.sightings[index], found.agreeing[index]
        label = f" {entry.name}: {agrees.mean():.0%} of its frames agree"
        ax.plot(*places[agrees].T, ".", color=colour, ms=4, label=label)
        ax.plot(*places[~agrees].T, "x", color=colour, ms=3, alpha=0.4)
        facing_deg = 90 - entry.heading_deg
        ax.add_patch(Wedge(entry.position_m, 0.5, facing_deg - 35, facing_deg + 35, color=colour))
        variances, axes = np.linalg.eigh(found.covariances[index])
        width_m, height_m = 2 * 2.45 * np.sqrt(np.abs(variances))
        angle_deg = math.degrees(math.atan2(axes[1, 0], axes[0, 0]))
        ax.add_patch(
            Ellipse(entry.position_m, width_m, height_m, angle=angle_deg, ec=colour, fill=False)
        )
    (left, bottom), (right, top) = corners.min(axis=0) - 1.2, corners.max(axis=0) + 1.2
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal", xlabel="x (m)", ylabel="y (m)")
    ax.set_title("Stations, with their 95% ellipses, and their strongest echoes", fontsize=10)
    for text in figure.legend(loc="outside lower center", ncols=2, frameon=False).get_texts():
        text.set_parse_math(False)
    return figure
