"""The paper's methods on any cube: make it even, run the method, and review the answer."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from testbed.cube import Cube
from testbed.errors import InputError, RefusalError
from testbed.estimation.methods import BUILT_IN
from testbed.estimation.subspace._lattice import Lattice
from testbed.estimation.subspace._limits import (
    checked_subarray,
    default_subarray,
    is_whole,
    lack_of_room,
)
from testbed.estimation.subspace._review import (
    COORDINATES,
    ReferenceFit,
    Review,
    describe,
    to_places,
)
from testbed.support.arrays import ComplexArray, RealArray
from testbed.support.checks import check_choice
from testbed.target import Estimate, Target

Refit = Callable[[list[Target]], Estimate]

# How far an answer may lie from the likelihood fit: (cells, standard deviations), either will do.
# Chosen: a method that works lies within a few standard deviations of that fit.
_REFUSAL_LIMITS = (0.1, 8.0)
_COARSE_REFUSAL_LIMITS = (0.75, 8.0)  # for the DFT's bins, and the printed update's bias
_NOTE_LIMITS = (0.01, 6.0)
_AS_STRONG_DB = 1.5  # chosen: targets this alike in SNR may take each other's place


def estimate_subspace(
    cube: Cube,
    method: str,
    reference: Estimate,
    refit: Refit,
    *,
    counted: bool = True,
    false_alarm: float = 1e-3,
    subarray: Sequence[int] | None = None,
    **options: Any,
) -> Estimate:
    """Run one of the paper's methods. Call it through `testbed.estimate`.

    Args:
        cube: The likelihood fit's targets and its residual.
        method: A name in the table of methods, other than `ml`.
        reference: That fit. It gives the count and the noise variance.
        refit: Repeats that fit from other starting points.
        counted: False if the number of targets was given. Too many is then the settings' fault.
        false_alarm, subarray, options: As for `testbed.estimate`.

    Returns:
        The method's places, with error bars that include their distance from the fit.
    """
    _check_options(method, options)
    strict = options.pop("strict", True)
    lattice = Lattice(cube.grid, method)
    function, smooths = BUILT_IN[method].function, BUILT_IN[method].smooths
    takes_start = "initial" in BUILT_IN[method].options
    rooted = takes_start and options.pop("initial", "ml") == "root-music"
    sizes = checked_subarray(subarray, cube.grid.shape) if smooths and subarray is not None else ()
    yardstick = ReferenceFit(reference, cube.grid, false_alarm)
    if not yardstick.amplitudes.any() or cube.z.size == 1:
        return reference

    count = len(reference.targets)
    if smooths:
        sizes = sizes or default_subarray(cube.grid.shape, count)
        if cause := lack_of_room(method, lattice.shape, sizes, count, rooted):
            raise _refusal(cause, yardstick) if counted else InputError(cause)
    if rooted and strict and (cause := _shared_coordinate(yardstick)):
        raise _refusal(cause, yardstick)
    z, scale = _working_copy(cube.z, yardstick)
    even = lattice.fill(z, yardstick.parameters, yardstick.amplitudes / scale)
    if takes_start and not rooted:
        options["start"] = lattice.phases(yardstick.parameters)
    phases = function(even, count, *([sizes] if smooths else []), **options)

    is_coarse = not smooths or options.get("update") == "printed"
    limit = _COARSE_REFUSAL_LIMITS if is_coarse else _REFUSAL_LIMITS
    review = _review(lattice.parameters(phases), yardstick, refit, limit)
    notes = list(reference.notes)
    if review.missed(*limit).size:
        if strict:
            raise _refusal(_failure(method, review, limit, rooted), yardstick)
        notes.append(_failure(method, review, limit, rooted))
    elif smooths and review.missed(*_NOTE_LIMITS).size:
        notes.append(
            f'{method} is far less accurate here than method "ml"; its error bars allow for that.'
        )
    if len(phases) < count:
        notes.append(f"The spectrum of {method} has peaks for {len(phases)} of {count} targets.")
    return Estimate(review.targets(z, scale), reference.noise_variance, tuple(notes))


def _check_options(method: str, options: Mapping[str, Any]) -> None:
    known = BUILT_IN[method].options
    for name, value in options.items():
        if name not in known:
            raise InputError(
                f"{method} has no option {name!r}. Its options are {', '.join(known)}."
            )
        if choices := known[name]:
            check_choice(name, value, choices)
        elif not (is_whole(value) and value >= 1) and (name, value) != ("workers", None):
            raise InputError(f"{name} is {value!r}, but must be a whole number, at least 1.")


def _shared_coordinate(yardstick: ReferenceFit) -> str | None:
    closest = yardstick.closest_coordinate()
    if not closest or not closest.is_shared:
        return None
    return (
        f"Two targets share the same {COORDINATES[closest.axis]}, so pi-2dmusic, which starts "
        'from each axis by itself, cannot part them. Use method "ml", which can.'
    )


def _refusal(cause: str, yardstick: ReferenceFit) -> RefusalError:
    if yardstick.differ_only_in_azimuth():
        cause += " Some echoes differ only in azimuth: is the array calibrated?"
    return RefusalError(cause)


def _working_copy(z: ComplexArray, yardstick: ReferenceFit) -> tuple[ComplexArray, float]:
    """`z` over a scale. A covariance squares the samples, so single precision may not do."""
    sizes = np.abs(yardstick.amplitudes)
    strongest = float(sizes.max())
    weakest = float(sizes[yardstick.real].min(initial=strongest))
    if 1e-4 < strongest < 1e2 and strongest < 30 * weakest and yardstick.snrs_db.max() < 50:
        return z, 1.0
    scaled = z.astype(np.complex128)
    scaled.view(np.float64)[...] /= strongest
    return scaled, strongest


def _review(
    parameters: RealArray, yardstick: ReferenceFit, refit: Refit, limit: tuple[float, float]
) -> Review:
    """Asked for fewer targets than there are, a method may choose others that are as good."""
    review = Review.of(parameters, yardstick)
    if not review.missed(*limit).size or len(parameters) < len(yardstick.parameters):
        return review
    grid = yardstick.grid
    fit = refit([Target(*place) for place in to_places(grid, parameters).tolist()])
    if len(fit.targets) != len(parameters):
        return review
    other = Review.of(parameters, ReferenceFit(fit, grid, yardstick.false_alarm))
    fits_better = fit.noise_variance < yardstick.fit.noise_variance
    as_strong = (other.yardstick.snrs_db > yardstick.snrs_db - _AS_STRONG_DB)[yardstick.real].all()
    return other if (fits_better or as_strong) and not other.missed(*limit).size else review


def _failure(method: str, review: Review, limit: tuple[float, float], rooted: bool) -> str:
    yardstick = review.yardstick
    target = yardstick.fit.targets[review.missed(*limit)[0]]
    closest = yardstick.closest_coordinate()
    if method == "3d-dft":
        cause = "it shares a peak with another, or a stronger one's sidelobes hide it"
    elif rooted and closest and closest.cells < 0.5:
        cause = (
            f"two targets nearly share the same {COORDINATES[closest.axis]} ({closest.cells:.2g} "
            "resolution cells apart), and the method starts from each axis by itself"
        )
    else:
        cause = (
            "it is too weak or too close to another for the subarray, or the cube holds more "
            "echoes than were asked for"
        )
    return (
        f"{method} misses the target at {describe(target)}: {cause}. "
        'Use method "ml", which finds it.'
    )
