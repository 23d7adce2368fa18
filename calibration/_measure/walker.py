"""A calibration on one person who walks along a bearing, or the reason why the walk was unfit."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from calibration._measure.assembly import assembled, ranged, signed, sine_std_of, static_scene
from calibration._measure.response import TooWeakError, plane_wave, response_of
from calibration._measure.stride import FEWEST_SYMBOLS, Stride, stride_of
from calibration._measure.walk import Walk, is_body, walk_of
from calibration._model.array import sine_error
from calibration._model.calibration import Calibration
from calibration._model.quality import Reference
from calibration._signal.spectra import Band, band_of
from calibration.grids import check_axes, without_symbols
from testbed import Cube, Grid, InputError
from testbed.support.arrays import ComplexArray, RealArray

# Chosen on simulated rooms. Angles are as they would be at broadside.
# Shares of the moving power that is elsewhere. A body's own copies in near walls make more of it,
# and so does a short array, which mixes them with the body.
_RIVAL_OF_A_POINT, _RIVAL_OF_A_BODY = 0.1, 0.5  # the second over the number of channels
_WORST_SWING_DEG = 4.5  # from one end of the walk to the other
_SCATTER_OF_A_POINT_DEG = 3.0  # between frames
_SCATTER_OF_A_BODY_DEG, _WORST_STD_DEG = 9.0, 2.5  # both over the root of the number of channels
_FRAME_STD_DEG = 0.7  # the least error of one frame, for a walk too short to show its own
# These widen the errors of the bearing, and of the channels' sizes, for copies that never fade.
_STEADY_COPIES, _STEADY_SIZES = 1.2, 2.0
_SWAY_DEG = 0.2  # what no frame shows: 1 cm beside the line, at 3 m
_PHASE_DEG = 1.0  # the like between two channels, in size and in phase
_FORESHORTENING = 0.014  # 1 - cos(elevation), for parts 0.4 m above and below the array at 2.5 m

_STRONGER = "Walk closer to the array, or lower tx_attenuation_db."
_STRAIGHT = "Mark a line from the middle of the array along the bearing, and keep to it."
_ALONE = "Let one person walk, and keep everything else still."
_CLEARER = "If you did, choose a line that is further from walls, glass and metal."


def measure_mover(
    cubes: Iterable[Cube],
    *,
    azimuth_deg: float,
    range_m: float | None = None,
    times_s: Sequence[float] | None = None,
) -> Calibration:
    """Calibrate on one person who walks along a bearing, in either direction or to and fro.

    Args:
        cubes: Uncalibrated frames in order, of 3.5 s of walking or more, with no restart between.
        azimuth_deg: The bearing, from the middle of the array.
        range_m: Where the walker is in the first cube, or at time zero if `times_s` is given.
        times_s: The time of each cube.

    Returns:
        The calibration, with the room's static scene as its signature.
    """
    walker = Walker(Reference(kind="mover", azimuth_deg=azimuth_deg, range_m=range_m))
    for cube in cubes:
        walker.add(cube)
    return walker.calibration(times_s)


class Walker:
    """Takes a walk frame by frame, and keeps little of each."""

    def __init__(self, reference: Reference) -> None:
        self._reference = reference
        self._grid: Grid | None = None
        self.strides: list[Stride] = []

    def add(self, cube: Cube) -> None:
        if cube.grid.shape[2] < FEWEST_SYMBOLS:
            raise InputError(f"A mover needs at least {FEWEST_SYMBOLS} symbols a frame.")
        self._grid = self._grid or cube.grid
        check_axes(cube.grid, self._grid, "the first cube")
        self.strides.append(stride_of(cube))

    @property
    def is_body(self) -> bool:
        """Whether what has walked so far has limbs, and so needs a whole walk."""
        walking = [stride for stride in self.strides if len(stride.echoes)]
        return bool(walking) and is_body(walking)

    def calibration(self, times_s: Sequence[float] | None = None) -> Calibration:
        if self._grid is None:
            raise InputError("A calibration needs at least one cube.")
        if times_s is not None and len(times_s) != len(self.strides):
            raise InputError(f"times_s has {len(times_s)} entries, for {len(self.strides)} cubes.")
        reference, grid, band = self._reference, without_symbols(self._grid), band_of(self._grid)
        walking = [index for index, stride in enumerate(self.strides) if len(stride.echoes)]
        if not walking:
            raise TooWeakError(
                "The reference is too weak: nothing was seen to move. Walk closer to the array, "
                f"and faster than the {Band(self._grid.phase_rates[2]).cell:.2g} m/s that a frame "
                "resolves. To resolve less, raise waveform.average."
            )
        strides = [self.strides[index] for index in walking]
        room = static_scene(
            [stride.static for stride in self.strides],
            float(np.mean([stride.noise_variance for stride in self.strides])),
            float(np.mean([stride.powers[0] for stride in strides])),
            band,
        )
        calibration = _measured(walk_of(strides, grid), strides, grid, reference, room)
        if times_s is None and reference.range_m is not None and walking[0]:
            raise InputError("range_m is for the first cube, in which no single mover was seen.")
        first = strides[0]
        back_m = 0.0 if times_s is None else first.velocity_mps * times_s[walking[0]]
        if room is not None:
            back_m -= band.strongest(first.static * room.conj())
        start = first.echoes[0] * band.echo(back_m)
        return signed(ranged(calibration, [start], reference.range_m), room)


def _measured(
    walk: Walk,
    strides: Sequence[Stride],
    grid: Grid,
    reference: Reference,
    room: ComplexArray | None,
) -> Calibration:
    sine = math.sin(math.radians(reference.azimuth_deg))
    spectrum, rates = walk.spectrum, grid.phase_rates[0]
    if walk.is_body:  # a line of antennas sees whatever is above or below it nearer to broadside
        seen_deg = math.degrees(math.asin(sine * (1 - _FORESHORTENING)))
        spectrum = spectrum * plane_wave(grid, reference.azimuth_deg) / plane_wave(grid, seen_deg)
    sines = sine_error(rates, walk.departures)
    fault = _fault(walk, np.degrees(sines), strides)
    try:
        response, quality = response_of(
            [spectrum], grid, reference, room, stronger=_STRONGER, clearer=f"{_ALONE} {_STRAIGHT}"
        )
    except TooWeakError:
        raise  # which explains any other fault
    except InputError as error:
        raise (fault or error) from None
    if fault:
        raise fault

    turns = np.angle(walk.departures * walk.departures[:, :1].conj())
    pair_deg = max(quality.phase_std_deg, math.degrees(walk.error_of(turns).max()))
    rest_deg, sine_std = pair_deg, None
    if walk.is_body and rates.size > 1:
        sizes = np.log(np.abs(walk.departures) + 1e-300)
        size_std = np.sqrt(2 * np.mean(walk.error_of(sizes - sizes.mean(axis=1)[:, None]) ** 2))
        rest_deg = math.hypot(
            max(_STEADY_SIZES * math.degrees(size_std), quality.phase_std_deg), _PHASE_DEG
        )
        # Among strong copies the frames can agree on a wrong bearing, but their bins do not.
        own = max(
            math.hypot(float(walk.error_of(sines)), walk.look_error / math.sqrt(len(strides))),
            math.radians(_FRAME_STD_DEG) / math.sqrt(len(strides)),
            sine_std_of(grid, quality.phase_std_deg),
        )
        if math.degrees(own) > _WORST_STD_DEG / math.sqrt(rates.size):
            raise TooWeakError(
                f"The reference is too weak or too brief: its {len(strides)} frames give the "
                f"bearing only to ±{math.degrees(own):.1f}°. Walk for longer. {_STRONGER}"
            )
        sine_std = math.hypot(_STEADY_COPIES * own, math.radians(_SWAY_DEG), sine * _FORESHORTENING)
    quality = replace(quality, frames=len(strides), phase_std_deg=pair_deg)
    return assembled(grid, response, reference, quality, phase_std_deg=rest_deg, sine_std=sine_std)


def _fault(walk: Walk, bearings_deg: RealArray, strides: Sequence[Stride]) -> InputError | None:
    """`bearings_deg` is each frame's, from the walk's mean."""
    (count, channels), weights = walk.departures.shape, walk.weights
    centred = bearings_deg - weights @ bearings_deg
    travelled = np.cumsum([stride.velocity_mps for stride in strides])
    # Across the beam the bearing follows the time, and beside the line it follows the distance.
    swing_deg = max(_swing(centred, weights, along) for along in (np.arange(count), travelled))
    scatter_deg = math.sqrt(weights @ centred**2)
    most_rival, most_deg = _RIVAL_OF_A_POINT, _SCATTER_OF_A_POINT_DEG
    if walk.is_body:
        scatter_deg = math.hypot(scatter_deg, math.degrees(walk.look_error))
        most_rival = max(_RIVAL_OF_A_BODY / channels, _RIVAL_OF_A_POINT)
        most_deg = _SCATTER_OF_A_BODY_DEG / math.sqrt(min(channels, 4))
    if (walk.elsewhere.mean() + np.median(walk.elsewhere)) / 2 > most_rival:
        return InputError(
            "The reference is not a single path: more than one thing moves, such as a second "
            f"person, and nothing tells which is on the bearing. {_ALONE} {_CLEARER}"
        )
    if swing_deg > _WORST_SWING_DEG:
        return InputError(
            "The reference is not a single path from one direction: the walk was along the wrong "
            f"line, and its bearing changed by {swing_deg:.0f}° or more. {_STRAIGHT}"
        )
    if scatter_deg > most_deg:
        return InputError(
            f"The reference is not a single path from one direction: its bearing varies by "
            f"{scatter_deg:.0f}°. The walk was along the wrong line, or a second person moved. "
            f"{_STRAIGHT} {_ALONE} {_CLEARER}"
        )
    return None


def _swing(values: RealArray, weights: RealArray, along: RealArray) -> float:
    """A straight line's rise through centred values, or zero if it may be chance."""
    along = along - weights @ along
    spread = float(weights @ along**2)
    if len(values) < 3 or not spread:
        return 0.0
    slope = float(weights @ (along * values)) / spread
    left = float(weights @ (values - slope * along) ** 2)
    rise, errors = abs(slope) * float(np.ptp(along)), 3
    if rise > 1.5 * _WORST_SWING_DEG:  # a larger one does more harm, so less proof will do
        errors = 2
    return rise * (slope**2 * spread * (len(values) - 2) > errors**2 * left)
