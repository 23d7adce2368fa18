"""Compare estimated targets with the true ones, and say what a frame cannot tell apart."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError
from testbed.grid import Grid
from testbed.model.axes import axes_of, resolution, unambiguous_spans, wrap
from testbed.support.arrays import RealArray
from testbed.target import Target, TrueObject

__all__ = ["Matching", "match"]

_GRATING_LEVEL = 10 ** (-1 / 20)  # chosen: a lobe within 1 dB of the main one
_PATTERN_POINTS = 4096  # chosen: several to a lobe of an array 250 wavelengths wide
_EDGE = 1e-3  # in sin(azimuth): elements half a wavelength apart have a lobe just out of sight
_NEAR_ENDFIRE_DEG = 80.0  # chosen: a spacing rounded to the millimetre at 5.8 GHz stays past it
_WORDS = (
    ("azimuth", "°", "Put the elements closer together."),
    ("range", " m", "Lower waveform.subcarrier_spacing_hz."),
    ("velocity", " m/s", "Lower waveform.average."),
)


@dataclass(frozen=True, eq=False)
class Matching:
    """Which estimate belongs to which true target.

    Attributes:
        pairs: (index in truth, index in found), in the truth's order.
        missed: The indices of the true targets that were left over.
        false_alarms: The indices of the estimates that were left over.
        errors: Estimate minus truth, in (degrees, metres, metres a second). Shape (true target, 3).
            NaN for a missed target, and for an axis that the grid or the estimator does not give.
        aliased: The indices of the true targets whose estimate is an alias: a whole unambiguous
            span away, on some axis.
    """

    pairs: tuple[tuple[int, int], ...]
    missed: tuple[int, ...]
    false_alarms: tuple[int, ...]
    errors: RealArray
    aliased: tuple[int, ...] = ()


def match(
    truth: Sequence[Target],
    found: Sequence[Target],
    grid: Grid,
    *,
    gate: float = 1.0,
    count_aliases: bool = True,
) -> Matching:
    """Make as many pairs as lie within `gate`, with the least total squared distance.

    Distance is Euclidean over (sin azimuth, range, velocity), each in the grid's resolution cells.
    Each axis wraps at its unambiguous span, so that a target is paired with its alias.

    Args:
        truth: The targets that are there.
        found: The estimates.
        grid: The cube's, which sets the cells and the spans.
        gate: The farthest that a pair may lie apart, in cells. `math.inf` pairs any.
        count_aliases: Give an alias the error that it has, as reports and sweeps do. Without it,
            errors are taken the short way round, which judges the estimator and not the frame.

    Returns:
        The pairs, what was left over, and the errors.
    """
    from scipy.optimize import linear_sum_assignment

    if not gate > 0:
        raise InputError(f"gate is {gate:g}, but must be more than 0 resolution cells.")
    true, estimated = _coordinates(truth), _coordinates(found)
    cells, spans = np.array(resolution(grid)), np.array(unambiguous_spans(grid))
    with np.errstate(invalid="ignore", over="ignore"):
        offsets = estimated[None] - true[:, None]
        turns = np.nan_to_num(np.round(offsets / spans))
        offsets -= turns * np.nan_to_num(spans)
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

    # An estimate that is far off either way is a miss, and no alias.
    is_near = squared[rows, columns] <= (1 if math.isinf(gate) else gate) ** 2
    wraps = turns[rows, columns] * (is_near[:, None] | _outside(true, grid)[rows])
    errors = np.full((len(truth), 3), np.nan)
    errors[rows] = offsets[rows, columns] + count_aliases * wraps * np.nan_to_num(spans)
    errors[:, 0] = _degrees(true[:, 0] + errors[:, 0]) - _degrees(true[:, 0])
    return Matching(
        pairs=tuple(zip(rows.tolist(), columns.tolist(), strict=True)),
        missed=tuple(np.setdiff1d(np.arange(len(truth)), rows).tolist()),
        false_alarms=tuple(np.setdiff1d(np.arange(len(found)), columns).tolist()),
        errors=errors,
        aliased=tuple(rows[wraps.any(axis=1)].tolist()),
    )


def alias_notes(
    grid: Grid, targets: Sequence[Target] | None, bodies: Sequence[TrueObject] | None = None
) -> list[str]:
    """A sentence for each axis on which the truth lies outside what the frame can tell."""
    truth = {f"target {number}": target for number, target in enumerate(targets or (), 1)}
    for body in bodies or ():
        range_m = math.hypot(body.x_m, body.y_m)
        closing_mps = -(body.x_m * body.vx_mps + body.y_m * body.vy_mps) / (range_m or 1)
        azimuth_deg = math.degrees(math.atan2(body.x_m, body.y_m))
        truth[f"{body.kind} {body.id}"] = Target(azimuth_deg, range_m, closing_mps)
    if not truth:
        return []
    values = _coordinates(list(truth.values()))
    outside, seen, notes = _outside(values, grid), wrap(grid, np.nan_to_num(values)), []
    for index, (axis, (name, unit, cure)) in enumerate(zip(axes_of(grid), _WORDS, strict=True)):
        if not (which := np.flatnonzero(outside[:, index])).size:
            continue
        numbers = np.array([values[which[0], index], seen[which[0], index], axis.low + axis.span])
        true, alias, limit = np.degrees(np.arcsin(numbers.clip(-1, 1))) if index == 0 else numbers
        others = f" It is one of {which.size}." if which.size > 1 else ""
        notes.append(
            f"The {name} of {list(truth)[which[0]]}, {true:.4g}{unit}, is past the "
            f"{'±' * (index != 1)}{limit:.4g}{unit} that this frame can tell, and aliases to "
            f"{alias:.3g}{unit}.{others} Scores count that as an error. {cure}"
        )
    return notes


def ambiguity_notes(grid: Grid) -> list[str]:
    """A sentence if the array takes some bearings for others, short of those near its own line."""
    lobe = _lobe_of(grid.carrier_hz, tuple(grid.element_positions_m.tolist()))
    if not lobe < 2 * math.sin(math.radians(_NEAR_ENDFIRE_DEG)):
        return []
    return [
        f"The array is ambiguous: it has grating lobes, so a target beyond "
        f"±{math.degrees(math.asin(lobe / 2)):.3g}° can alias to another azimuth. Put the elements "
        f"at most {grid.wavelength_m / 2 * 1e3:.3g} mm apart, or keep targets inside that."
    ]


def grating_lobe(grid: Grid) -> float:
    """How far in sin(azimuth) the array's pattern first repeats, or 2 if it never does in sight."""
    axis = axes_of(grid)[0]
    if math.isnan(axis.span):
        return math.nan
    limit = axis.span if axis.span < 2 - _EDGE else 2.0
    # An uneven array, or one of distant groups, nearly repeats before it does so exactly.
    sines = np.linspace(0, limit, _PATTERN_POINTS)
    pattern = np.abs(np.exp(1j * np.outer(sines, axis.rates)).mean(axis=1))
    middle = pattern[1:-1]
    lobes = (middle > pattern[:-2]) & (middle >= pattern[2:]) & (middle > _GRATING_LEVEL)
    first = float(sines[1:-1][lobes][0]) if lobes.any() else limit
    return first if first < limit - _EDGE else limit


@lru_cache(maxsize=8)
def _lobe_of(carrier_hz: float, positions_m: tuple[float, ...]) -> float:
    """A run's frames differ in their times, and share their array."""
    return grating_lobe(Grid(carrier_hz, positions_m, [0], [0]))


def _outside(values: RealArray, grid: Grid) -> NDArray[np.bool_]:
    """For each row and axis, whether it lies outside the span in which estimates are given."""
    low, span = np.array([(axis.low, axis.span) for axis in axes_of(grid)]).T
    outside: NDArray[np.bool_] = np.abs((values - low) / span - 0.5) > 0.5 + 1e-9
    return outside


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
