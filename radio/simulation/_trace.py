"""The compiled loop that follows each image's ray back through a room."""

from __future__ import annotations

import math

import numpy as np

from testbed.support.arrays import ComplexArray, RealArray
from testbed.support.loops import loop

_TOUCH_M = 1e-5  # a ray that ends this near to a face does not pass through it
_SHADOW_M = 1.0  # a ray that passes a body by more than this loses under 0.2 dB at 5.8 GHz


@loop
def _on_face(
    faces: RealArray, index: int, here: complex, there: complex
) -> tuple[complex, complex]:
    """For two places, how far along a face they are, and how far in front of it."""
    start = complex(faces[index, 0], faces[index, 1])
    turn = complex(faces[index, 2], -faces[index, 3])
    return (here - start) * turn, (there - start) * turn


@loop
def _folded(unfolded_m: float, ceiling_m: float) -> float:
    """The true height of a point on a ray that is drawn straight through floor and ceiling."""
    return abs(unfolded_m - 2 * ceiling_m * np.rint(unfolded_m / (2 * ceiling_m)))  # type: ignore[no-any-return]


@loop
def _looked_up(reflections: ComplexArray, row: int, cosine: float) -> complex:
    place = min(cosine, 1 - 1e-12) * (reflections.shape[1] - 1)
    low = int(place)
    below: complex = reflections[row, low]
    above: complex = reflections[row, low + 1]
    between: complex = below + (above - below) * (place - low)
    return between


@loop
def _past_body(aside_m: float, below_top_m: float, half_width_m: float, fresnel_m2: float) -> float:
    """The amplitude behind a screen, by its knife edges: TR 38.901's blockage model B."""
    scale = math.pi / 2 * math.sqrt(math.pi / (2 * fresnel_m2))
    left, right = (half_width_m - aside_m) * scale, (half_width_m + aside_m) * scale
    across = (math.atan(left) + math.atan(right)) / math.pi
    return 1 - across * (0.5 + math.atan(below_top_m * scale) / math.pi)


@loop
def trace(
    points_m: RealArray,
    met: np.ndarray,
    sources: ComplexArray,
    levels: np.ndarray,
    heights_m: RealArray,
    faces: RealArray,
    panels: RealArray,
    reflections: ComplexArray,
    ceiling_m: float,
    shades: RealArray,
    wavelength_m: float,
    gains: ComplexArray,
) -> None:
    """What surfaces and shadows leave of each image's wave at each point, into (point, image).

    An image has the faces that it `met`, its `sources` on the floor plan after each, and a level
    and a height. The other arguments are as in `Surfaces`.
    """
    for image in range(len(met)):
        order = 0
        while order < met.shape[1] and met[image, order] >= 0:
            order += 1
        for point in range(len(points_m)):
            here, height_m = complex(points_m[point, 0], points_m[point, 1]), points_m[point, 2]
            span, rise_m = sources[image, order] - here, heights_m[image] - height_m
            plan_m = max(math.sqrt(span.real**2 + span.imag**2), _TOUCH_M)
            length_m = math.sqrt(plan_m**2 + rise_m**2)
            slope, gone_m, left_m, gain = rise_m / plan_m, 0.0, plan_m, 1 + 0j
            for hop in range(order, -1, -1):
                there, step_m = sources[image, hop], left_m
                if hop:
                    face = met[image, hop - 1]
                    near, far = _on_face(faces, face, here, there)
                    share = near.imag / (near.imag - far.imag)
                    along_m = near.real + share * (far.real - near.real)
                    if near.imag < 0 or not 0 <= along_m <= faces[face, 4]:
                        gain = 0j
                        break
                    there, step_m = here + share * (there - here), share * left_m
                    up_m = _folded(height_m + slope * (gone_m + step_m), ceiling_m)
                    if up_m > faces[face, 5]:
                        gain = 0j
                        break
                    row = face
                    for panel in range(len(panels)):
                        if (
                            panels[panel, 0] == face
                            and panels[panel, 1] <= along_m <= panels[panel, 2]
                            and panels[panel, 3] <= up_m <= panels[panel, 4]
                        ):
                            row = len(faces) + panel
                    cosine = (near.imag - far.imag) / left_m * plan_m / length_m
                    gain *= _looked_up(reflections, row, cosine)
                for face in range(len(faces)):
                    near, far = _on_face(faces, face, here, there)
                    if min(near.imag, far.imag) < -_TOUCH_M and max(near.imag, far.imag) > _TOUCH_M:
                        share = near.imag / (near.imag - far.imag)
                        along_m = near.real + share * (far.real - near.real)
                        up_m = _folded(height_m + slope * (gone_m + share * step_m), ceiling_m)
                        if 0 <= along_m <= faces[face, 4] and up_m <= faces[face, 5]:
                            gain = 0j
                if gain == 0:
                    break
                for body in range(len(shades)):
                    offset = complex(shades[body, 0], shades[body, 1]) - here
                    offset *= (there - here).conjugate() * (1 / max(step_m, _TOUCH_M))
                    if 0 < offset.real < step_m and abs(offset.imag) < shades[body, 2] + _SHADOW_M:
                        at_m = gone_m + offset.real
                        below_m = shades[body, 3] - _folded(height_m + slope * at_m, ceiling_m)
                        fresnel_m2 = wavelength_m * at_m * (plan_m - at_m) / plan_m + 1e-12
                        gain *= _past_body(offset.imag, below_m, shades[body, 2], fresnel_m2)
                here, gone_m, left_m = there, gone_m + step_m, left_m - step_m
            for bounce in range(abs(levels[image]) if gain != 0 else 0):
                is_floor = (levels[image] < 0) == (bounce % 2 == 0)
                row = len(reflections) - (2 if is_floor else 1)
                gain *= _looked_up(reflections, row, abs(rise_m) / length_m)
            gains[point, image] = gain
