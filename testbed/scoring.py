"""Compare estimated targets with the true ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from testbed._arrays import RealArray
from testbed._axes import resolution, unambiguous_spans
from testbed.errors import InputError
from testbed.grid import Grid
from testbed.target import Target

__all__ = ["Matching", "match"]


@dataclass(frozen=True, eq=False)
class Matching:
    """Which estimate belongs to which true target.

    `pairs` holds (index in truth, index in found), in the truth's order. `missed` indexes the true
    targets that were left over, and `false_alarms` the estimates. `errors[i]` is estimate minus
    truth for true target `i`, in (degrees, metres, metres a second); it is NaN for a missed target
    and for an axis that the grid or the estimator does not give.
    """

    pairs: tuple[tuple[int, int], ...]
    missed: tuple[int, ...]
    false_alarms: tuple[int, ...]
    errors: RealArray


def match(
    truth: Sequence[Target], found: Sequence[Target], grid: Grid, *, gate: float = 1.0
) -> Matching:
    """Make as many pairs as lie within `gate`, with the least total squared distance.

    Distance is Euclidean over (sin azimuth, range, velocity), each in the grid's resolution cells.
    Each axis wraps at its unambiguous span, since no estimator can tell a target from its alias.
    `gate=math.inf` pairs targets however far apart they are.
    """
    from scipy.optimize import linear_sum_assignment

    if not gate > 0:
        raise InputError(f"gate is {gate:g}, but must be more than 0 resolution cells.")
    true, estimated = _coordinates(truth), _coordinates(found)
    cells, spans = np.array(resolution(grid)), np.array(unambiguous_spans(grid))
    with np.errstate(invalid="ignore", over="ignore"):
        offsets = estimated[None] - true[:, None]
        offsets -= np.nan_to_num(spans * np.round(offsets / spans))
        offsets[..., np.isnan(cells)] = np.nan
        squared = np.nansum((offsets / cells) ** 2, axis=2)
    allowed = np.isfinite(squared) & (squared <= gate**2)
    if not np.isnan(cells).all():
        allowed &= ~np.isnan(offsets).all(axis=2)  # an estimate that says nothing finds nothing

    # One forbidden pair costs more than all allowed ones, so the count of pairs comes first.
    forbidden = 1 + min(squared.shape) * squared[allowed].max(initial=0)
    rows, columns = linear_sum_assignment(np.where(allowed, squared, forbidden))
    kept = allowed[rows, columns]
    rows, columns = rows[kept], columns[kept]

    errors = np.full((len(truth), 3), np.nan)
    errors[rows] = offsets[rows, columns]
    errors[:, 0] = _degrees(true[:, 0] + errors[:, 0]) - _degrees(true[:, 0])
    return Matching(
        pairs=tuple(zip(rows.tolist(), columns.tolist(), strict=True)),
        missed=tuple(np.setdiff1d(np.arange(len(truth)), rows).tolist()),
        false_alarms=tuple(np.setdiff1d(np.arange(len(found)), columns).tolist()),
        errors=errors,
    )


def _coordinates(targets: Sequence[Target]) -> RealArray:
    rows = [(t.azimuth_deg, t.range_m, t.velocity_mps) for t in targets]
    values = np.array(rows, float).reshape(-1, 3)
    finite = np.isfinite(values[:, 0])
    values[finite, 0] = np.sin(np.radians(values[finite, 0]))
    return values


def _degrees(sine: RealArray) -> RealArray:
    """The arcsine, carried on past endfire, so that -89° lies 2° from 89° where they wrap."""
    turns = np.round(sine / 2)
    angle: RealArray = 180 * turns + np.degrees(np.arcsin(sine - 2 * turns))
    return angle
