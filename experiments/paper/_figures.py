"""The paper's nine panels, in three pictures."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from experiments.paper._accuracy import PRINTED, Accuracy
from experiments.paper._case import ACCURACY_PANELS, AXES, SIZES, TIMING_PANELS, UNITS
from experiments.paper._timing import FORMS, Job, Timing
from experiments.sweeps import Interval

# Okabe and Ito's colours. Markers differ too, so that grey is enough.
_STYLES: dict[str, dict[str, Any]] = {
    "pi-2dmusic": {"color": "#d55e00", "marker": "o"},
    "3d-esprit": {"color": "#0072b2", "marker": "s"},
    "3d-music": {"color": "#56b4e9", "marker": "^"},
    "3d-dft": {"color": "#cc79a7", "marker": "D"},
    "ml": {"color": "#009e73", "marker": "v"},
    PRINTED: {"color": "#e69f00", "marker": "P", "linestyle": ":"},
}
_NOT_RUN = "not run"


def accuracy_figure(accuracy: Accuracy, keys: Sequence[str]) -> Figure:
    """Azimuth, range and velocity RMSE, each against its one of `keys`."""
    figure = Figure((11, 3.9), layout="constrained")
    for axis, (ax, key) in enumerate(zip(figure.subplots(1, 3), keys, strict=True)):
        cases = ACCURACY_PANELS[key]
        places = [getattr(case, key) for case in cases]
        for method in (m for m in _STYLES if all((case, m) in accuracy for case in cases)):
            curve = [accuracy[case, method].rmse(axis, gated=False) for case in cases]
            _curve(ax, places, curve, method)
        outcomes = [accuracy[case, "ml"] for case in cases]
        bounds = [outcome.bound(axis) for outcome in outcomes]
        ax.plot(places, bounds, "k--", linewidth=1, label="root CRB", zorder=3)
        _label(ax, key, f"{AXES[axis][0].capitalize()} RMSE ({UNITS[axis]})")
    fixed = "16 x 128 x 80" if keys[0] == "snr_db" else "5 dB, other sizes from 16 x 128 x 80"
    figure.suptitle(f"{fixed}; {outcomes[0].trials} trials a point, 95% intervals", size="medium")
    return _with_legend(figure)


def timing_figure(timing: Timing) -> Figure:
    """Explicit forms above and fast forms below, since only like compares with like."""
    figure = Figure((11, 6.6), layout="constrained")
    for row, (form, methods) in zip(
        figure.subplots(2, 3, sharey="row"), FORMS.items(), strict=True
    ):
        for ax, key in zip(row, SIZES, strict=True):
            cases = TIMING_PANELS[key]
            places = [getattr(case, key) for case in cases]
            for level, method in enumerate(methods):
                means = [timing.mean(Job(form, method, case)) for case in cases]
                _curve(ax, places, means, method)
                absent = [x for x, mean in zip(places, means, strict=True) if np.isnan(mean.value)]
                _mark_absent(ax, absent, level, method)
            _label(ax, key, f"CPU time, {form} forms (s)" if key == SIZES[0] else "")
            ax.margins(y=0.25 if form == "explicit" else 0.05)
    figure.suptitle("Other sizes from 32 x 128 x 80; one thread, 95% intervals", size="medium")
    return _with_legend(figure)


def png(figure: Figure) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=100)
    return content.getvalue()


def _curve(ax: Axes, places: Sequence[int], curve: Sequence[Interval], method: str) -> None:
    """A point that is NaN leaves a gap: no line passes over what was not measured."""
    values, lows, highs = np.array(curve).T
    style = _STYLES[method]
    ax.plot(places, values, label=method, markersize=4, linewidth=1.2, **style)
    ax.vlines(places, lows, highs, color=style["color"], linewidth=1)


def _mark_absent(ax: Axes, places: Sequence[int], level: int, method: str) -> None:
    if places:
        strip = Rectangle((0, 0), 1, 0.14, transform=ax.transAxes, color="#e6e8eb", zorder=1)
        ax.add_artist(strip)  # no time can be read off it
        heights = [0.03 + 0.04 * level] * len(places)
        colour, transform = _STYLES[method]["color"], ax.get_xaxis_transform()
        ax.plot(places, heights, "x", color=colour, markersize=5, transform=transform)
        ax.plot([], [], "x", color="grey", label=_NOT_RUN)


def _label(ax: Axes, key: str, quantity: str) -> None:
    ax.set(
        yscale="log", ylabel=quantity, xlabel="SNR (dB)" if key == "snr_db" else key.capitalize()
    )
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 4, 5, 10]))
    low, high = ax.get_ylim()
    subs = (1,) if high > 30 * low else (1, 2, 5) if high > 5 * low else range(1, 10)
    ax.yaxis.set_major_locator(LogLocator(subs=tuple(subs)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.grid(which="both", color="#e6e8eb", linewidth=0.6)
    ax.set_axisbelow(True)


def _with_legend(figure: Figure) -> Figure:
    lines = {str(line.get_label()): line for ax in figure.axes for line in ax.lines}
    names = sorted((name for name in lines if name[0] != "_"), key=lambda name: name == _NOT_RUN)
    handles = [lines[name] for name in names]
    figure.legend(handles, names, loc="outside lower center", ncols=len(names), frameon=False)
    return figure
