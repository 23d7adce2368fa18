"""The paper's methods on any cube: make it even, run the method, and review the answer."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from testbed._arrays import ComplexArray, RealArray
from testbed._checks import check_choice
from testbed.cube import Cube
from testbed.errors import InputError
from testbed.estimation.subspace._dft import dft_3d
from testbed.estimation.subspace._esprit import esprit_3d
from testbed.estimation.subspace._lattice import Lattice
from testbed.estimation.subspace._limits import (
    checked_subarray,
    default_subarray,
    is_whole,
    lack_of_room,
)
from testbed.estimation.subspace._music import music_3d
from testbed.estimation.subspace._pi2dmusic import pi_2dmusic
from testbed.estimation.subspace._review import COORDINATES, Review, Yardstick, describe, to_places
from testbed.target import Estimate, Target

Refit = Callable[[list[Target]], Estimate]

_SMOOTHING: dict[str, Callable[..., RealArray]] = {
    "pi-2dmusic": pi_2dmusic,
    "3d-esprit": esprit_3d,
    "3d-music": music_3d,
}
_OPTIONS = {
    "pi-2dmusic": ("form", "update", "workers", "strict"),
    "3d-esprit": ("form", "strict"),
    "3d-music": ("form", "strict"),
    "3d-dft": ("padding", "strict"),
}
_CHOICES = {"form": ("fast", "explicit"), "update": ("projected", "printed")}

# How far an answer may lie from the likelihood fit: (cells, standard deviations), either will do.
_WRONG = (0.1, 8.0)
_WRONG_IF_COARSE = (0.75, 8.0)  # for the DFT's bins, and the printed update's bias
_DOUBTFUL = (0.01, 6.0)
_AS_STRONG_DB = 1.5


def estimate_subspace(
    cube: Cube,
    method: str,
    reference: Estimate,
    refit: Refit,
    *,
    false_alarm: float = 1e-3,
    subarray: Sequence[int] | None = None,
    **options: Any,
) -> Estimate:
    """Run one of the paper's methods. Call it through `testbed.estimate`.

    `reference` is the likelihood fit, and `cube` holds its targets and its residual. It gives the
    count and the noise variance. `refit` repeats that fit from other starting points.
    """
    _check_options(method, options)
    strict = options.pop("strict", True)
    lattice = Lattice(cube.grid, method)
    smooths = method in _SMOOTHING
    sizes = checked_subarray(subarray, cube.grid.shape) if smooths and subarray is not None else ()
    yardstick = Yardstick(reference, cube.grid, false_alarm)
    if not yardstick.amplitudes.any() or cube.z.size == 1:
        return reference

    count = len(reference.targets)
    if smooths:
        sizes = sizes or default_subarray(cube.grid.shape, count)
        if cause := lack_of_room(method, lattice.shape, sizes, count):
            raise _refusal(cause, yardstick)
    if method == "pi-2dmusic" and strict and (cause := _shared_coordinate(yardstick)):
        raise _refusal(cause, yardstick)
    z, scale = _working_copy(cube.z, yardstick)
    even = lattice.fill(z, yardstick.parameters, yardstick.amplitudes / scale)
    if smooths:
        phases = _SMOOTHING[method](even, count, sizes, **options)
    else:
        phases = dft_3d(even, count, **options)

    is_coarse = not smooths or options.get("update") == "printed"
    limit = _WRONG_IF_COARSE if is_coarse else _WRONG
    review = _review(lattice.parameters(phases), yardstick, refit, limit)
    notes = list(reference.notes)
    if review.missed(*limit).size:
        if strict:
            raise _refusal(_failure(method, review, limit), yardstick)
        notes.append(_failure(method, review, limit))
    elif smooths and review.missed(*_DOUBTFUL).size:
        notes.append(
            f'{method} is far less accurate here than method "ml"; its error bars allow for that.'
        )
    if len(phases) < count:
        notes.append(f"The spectrum of {method} has peaks for {len(phases)} of {count} targets.")
    return Estimate(review.targets(z, scale), reference.noise_variance, tuple(notes))


def _check_options(method: str, options: Mapping[str, Any]) -> None:
    check_choice("method", method, tuple(_OPTIONS))
    for name, value in options.items():
        if name not in _OPTIONS[method]:
            known = ", ".join(_OPTIONS[method])
            raise InputError(f"{method} has no option {name!r}. Its options are {known}.")
        if name in _CHOICES:
            check_choice(name, value, _CHOICES[name])
        elif name == "strict":
            check_choice(name, value, (True, False))
        elif not (is_whole(value) and value >= 1) and (name, value) != ("workers", None):
            raise InputError(f"{name} is {value!r}, but must be a whole number, at least 1.")


def _shared_coordinate(yardstick: Yardstick) -> str | None:
    closest = yardstick.closest_coordinate()
    if not closest or not closest.is_shared:
        return None
    return (
        f"Two targets share the same {COORDINATES[closest.axis]}, so pi-2dmusic, which starts "
        'from each axis by itself, cannot part them. Use method "ml", which can.'
    )


def _refusal(cause: str, yardstick: Yardstick) -> InputError:
    if yardstick.differ_only_in_azimuth():
        cause += " Some echoes differ only in azimuth: is the array calibrated?"
    return InputError(cause)


def _working_copy(z: ComplexArray, yardstick: Yardstick) -> tuple[ComplexArray, float]:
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
    parameters: RealArray, yardstick: Yardstick, refit: Refit, limit: tuple[float, float]
) -> Review:
    """Asked for fewer targets than there are, a method may choose others that are as good."""
    review = Review.of(parameters, yardstick)
    if not review.missed(*limit).size or len(parameters) < len(yardstick.parameters):
        return review
    grid = yardstick.grid
    fit = refit([Target(*place) for place in to_places(grid, parameters).tolist()])
    if len(fit.targets) != len(parameters):
        return review
    other = Review.of(parameters, Yardstick(fit, grid, yardstick.false_alarm))
    fits_better = fit.noise_variance < yardstick.fit.noise_variance
    as_strong = (other.yardstick.snrs_db > yardstick.snrs_db - _AS_STRONG_DB)[yardstick.real].all()
    return other if (fits_better or as_strong) and not other.missed(*limit).size else review


def _failure(method: str, review: Review, limit: tuple[float, float]) -> str:
    yardstick = review.yardstick
    target = yardstick.fit.targets[review.missed(*limit)[0]]
    closest = yardstick.closest_coordinate()
    if method == "3d-dft":
        cause = "it shares a peak with another, or a stronger one's sidelobes hide it"
    elif method == "pi-2dmusic" and closest and closest.cells < 0.5:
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
