"""Merging the components of an extended object, such as a person, into one target."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable

import numpy as np

from testbed.grid import Grid
from testbed.model import amplitudes_of
from testbed.model.axes import difference, parameters_of, resolution, wrap
from testbed.support.arrays import RealArray
from testbed.support.checks import check_span
from testbed.target import Target

__all__ = ["group_targets"]

_SIGMAS = 3.0  # within which 99.7% of a component's errors lie


def group_targets(
    targets: Iterable[Target], grid: Grid, *, size_m: float = 1.0, spread_mps: float = 1.0
) -> list[Target]:
    """One target for each object, strongest first. The defaults suit a walking person.

    From the strongest component down, each takes the weaker ones that lie within `size_m` of it,
    along and across the line of sight, and within `spread_mps` of its velocity. Half a cell in
    range and velocity, a quarter of one in azimuth, and three standard deviations are allowed on
    top, since a fit places the parts of an unresolved object no better than that.

    An object lies at its components' mean, weighted by power, and has the sum of their powers. Its
    error bars include their scatter. A component that stays alone is returned as it is.

    Args:
        targets: One frame's components.
        grid: The axes of the cube that they were found in.
        size_m: How far an object's parts lie from its strongest.
        spread_mps: How far their velocities lie from its.
    """
    check_span("size_m", size_m, 0)
    check_span("spread_mps", spread_mps, 0)
    targets = list(targets) if isinstance(targets, Iterable) else targets
    places = parameters_of(grid, targets)
    sizes = np.abs(amplitudes_of(targets))
    spreads = np.nan_to_num([_spreads(target) for target in targets]).reshape(-1, 3)
    blur = np.nan_to_num(resolution(grid)) * (0.25, 0.5, 0.5)
    left = np.argsort(-sizes, kind="stable")
    objects = []
    while left.size:
        head = left[0]
        offsets = difference(grid, places[left], places[head])
        extent = np.array([size_m / max(places[head, 1], size_m, 1e-9), size_m, spread_mps])
        # Huge error bars say that a component could be anywhere, not that it belongs here.
        slack = np.minimum(_SIGMAS * (spreads[left] + spreads[head]), 2 * blur)
        near = (np.abs(offsets) <= extent + blur + slack).all(axis=1)
        parts = [targets[at] for at in left[near]]
        objects.append(_merged(grid, parts, offsets[near]) if len(parts) > 1 else parts[0])
        left = left[~near]
    return sorted(objects, key=lambda target: -abs(target.amplitude))


def _spreads(target: Target) -> tuple[float, float, float]:
    across = math.radians(target.azimuth_std_deg) * math.cos(math.radians(target.azimuth_deg))
    return abs(across), target.range_std_m, target.velocity_std_mps


def _merged(grid: Grid, parts: list[Target], offsets: RealArray) -> Target:
    head = parts[0]
    sizes = np.abs(amplitudes_of(parts))
    powers = (sizes / sizes[0]) ** 2 if sizes[0] else np.ones(len(parts))
    weights = powers / powers.sum()
    places = parameters_of(grid, [head]) + offsets
    centre = wrap(grid, weights @ places)
    for each in (places, centre):
        each[..., 0] = np.degrees(np.arcsin(np.clip(each[..., 0], -1, 1)))
    scatter = places - weights @ places
    covariance = (weights * scatter.T) @ scatter
    for weight, part in zip(weights, parts, strict=True):
        own = np.diag([part.azimuth_std_deg, part.range_std_m, part.velocity_std_mps]) ** 2
        covariance += weight * np.nan_to_num(own if part.covariance is None else part.covariance)
    unknown = np.array(grid.shape) == 1
    centre[unknown] = covariance[unknown] = covariance[:, unknown] = np.nan
    azimuth_deg, range_m, velocity_mps = centre.tolist()
    across, along, over = np.sqrt(covariance.diagonal()).tolist()
    return Target(
        azimuth_deg,
        range_m,
        velocity_mps,
        cmath.rect(sizes[0] * math.sqrt(powers.sum()), cmath.phase(head.amplitude)),
        snr_db=head.snr_db + 10 * math.log10(powers.sum()),
        azimuth_std_deg=across,
        range_std_m=along,
        velocity_std_mps=over,
        covariance=covariance,
    )
