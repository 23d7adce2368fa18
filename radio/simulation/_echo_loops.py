"""The compiled loops that sum a body's echoes over every pair of legs. Time is the last axis."""

from __future__ import annotations

import math

import numpy as np

from testbed.grid import SPEED_OF_LIGHT_MPS
from testbed.support.arrays import ComplexArray, RealArray
from testbed.support.loops import fast_loop, step

NEAREST_M = 0.2  # chosen: about a body's radius. Closer than this, a level stops growing.
_F = np.float32


@step
def _phasor(turns: np.float32) -> tuple[np.float32, np.float32]:
    """The cosine and sine of 2π·turns to 1e-5, by series that the compiler can vectorise."""
    half = (turns - np.rint(turns)) * _F(math.pi)
    x = half * half
    sine = _F(1 / 120) + x * (_F(-1 / 5040) + x * _F(1 / 362880))
    sine = half * (_F(1) + x * (_F(-1 / 6) + x * sine))
    cosine = _F(-1 / 720) + x * (_F(1 / 40320) + x * _F(-1 / 3628800))
    cosine = _F(1) + x * (_F(-1 / 2) + x * (_F(1 / 24) + x * cosine))
    return cosine * cosine - sine * sine, _F(2) * sine * cosine


@fast_loop
def _follow(
    places_m: RealArray, origins_m: RealArray, gains: ComplexArray, wavelength_m: float
) -> tuple[RealArray, RealArray]:
    """Each leg to one centre, whose places have shape (xyz, time).

    Returns its amplitude, phase in turns and delay, and its direction from the centre.
    Both have shape (leg, 3, time).
    """
    waves = np.empty((len(origins_m), 3, places_m.shape[1]), _F)
    directions = np.empty((len(origins_m), 3, places_m.shape[1]), _F)
    for leg in range(len(origins_m)):
        size = abs(gains[leg])
        phase = math.atan2(gains[leg].imag, gains[leg].real) / (2 * math.pi)
        from_x, from_y, from_z = origins_m[leg, 0], origins_m[leg, 1], origins_m[leg, 2]
        for t in range(places_m.shape[1]):
            x, y, z = from_x - places_m[0, t], from_y - places_m[1, t], from_z - places_m[2, t]
            length_m = math.sqrt(x * x + y * y + z * z + 1e-18)
            inverse, turns = 1 / length_m, phase - length_m * (1 / wavelength_m)
            waves[leg, 0, t] = size * min(inverse, 1 / NEAREST_M)
            waves[leg, 1, t] = turns - np.rint(turns)
            waves[leg, 2, t] = length_m * (1 / SPEED_OF_LIGHT_MPS)
            directions[leg, 0, t] = x * inverse
            directions[leg, 1, t] = y * inverse
            directions[leg, 2, t] = z * inverse
    return waves, directions


@fast_loop
def _lobes(
    out: RealArray, back: RealArray, axes: RealArray, slenderness: float, one_sided: bool
) -> RealArray:
    """One centre's amplitude for each pair of directions. Shape (leg back, leg out, time).

    In geometrical optics it is the monostatic amplitude along the bisector of the two.
    """
    lobes = np.empty((len(back), len(out), axes.shape[1]), _F)
    slender = _F(slenderness)
    for j in range(len(back)):
        for i in range(len(out)):
            for t in range(axes.shape[1]):
                x, y = out[i, 0, t] + back[j, 0, t], out[i, 1, t] + back[j, 1, t]
                z = out[i, 2, t] + back[j, 2, t]
                along = x * axes[0, t] + y * axes[1, t] + z * axes[2, t]
                square = x * x + y * y + z * z + _F(1e-12)
                if one_sided:
                    facing = _F(0.5) + _F(0.5) * along / np.sqrt(square)
                    facing *= facing
                    lobes[j, i, t] = _F(0.1) + _F(0.9) * facing * facing * facing
                else:
                    lobes[j, i, t] = square / (square + slender * along * along)
    return lobes


@fast_loop
def _fields(waves: RealArray, offset_hz: float, fields: RealArray) -> None:
    """Each leg's real and imaginary part at an offset from the carrier, into (leg, 2, time)."""
    offset = _F(offset_hz)
    for leg in range(len(waves)):
        for t in range(waves.shape[2]):
            cosine, sine = _phasor(waves[leg, 1, t] - offset * waves[leg, 2, t])
            fields[leg, 0, t] = waves[leg, 0, t] * cosine
            fields[leg, 1, t] = waves[leg, 0, t] * sine


@fast_loop
def spectrum(
    places_m: RealArray,
    axes: RealArray,
    slenderness: RealArray,
    one_sided: bool,
    out_m: RealArray,
    out_gains: ComplexArray,
    back_m: RealArray,
    back_gains: ComplexArray,
    wavelength_m: float,
    offsets_hz: RealArray,
    bistatic: bool,
) -> RealArray:
    """The sum of all echoes, shape (antenna, frequency, real and imaginary, time).

    Places and axes have shape (centre, xyz, time), and the legs are as in `Legs`. The antennas'
    differences in path are those of the middle time.
    """
    antennas, times = len(back_m), places_m.shape[2]
    total = np.zeros((antennas, len(offsets_hz), 2, times), _F)
    middles_m = np.zeros(back_m.shape[1:])
    for antenna in range(antennas):
        for j in range(len(middles_m)):
            for x in range(3):
                middles_m[j, x] += back_m[antenna, j, x] / antennas
    lit, heard = np.empty((len(out_m), 2, times), _F), np.empty((len(middles_m), 2, times), _F)
    real, imaginary = np.empty(times, _F), np.empty(times, _F)
    later_s = np.empty((len(middles_m), antennas))
    for centre in range(len(places_m)):
        place_m = places_m[centre]
        outward, out = _follow(place_m, out_m, out_gains[centre], wavelength_m)
        inward, back = _follow(place_m, middles_m, back_gains[centre], wavelength_m)
        if not bistatic:
            out = back = back[:1]
        lobes = _lobes(out, back, axes[centre], slenderness[centre], one_sided)
        for j in range(len(middles_m)):
            for antenna in range(antennas):
                own = middle = 0.0
                for x in range(3):
                    own += (back_m[antenna, j, x] - place_m[x, times // 2]) ** 2
                    middle += (middles_m[j, x] - place_m[x, times // 2]) ** 2
                later_s[j, antenna] = (math.sqrt(own) - math.sqrt(middle)) / SPEED_OF_LIGHT_MPS
        for n in range(len(offsets_hz)):
            _fields(outward, offsets_hz[n], lit)
            _fields(inward, offsets_hz[n], heard)
            frequency_hz = SPEED_OF_LIGHT_MPS / wavelength_m + offsets_hz[n]
            for j in range(len(middles_m)):
                for t in range(times):
                    real[t] = imaginary[t] = 0
                for i in range(len(out_m)):
                    row, column = (j, i) if bistatic else (0, 0)
                    for t in range(times):
                        real[t] += lobes[row, column, t] * lit[i, 0, t]
                        imaginary[t] += lobes[row, column, t] * lit[i, 1, t]
                for t in range(times):
                    a, b, c, d = real[t], imaginary[t], heard[j, 0, t], heard[j, 1, t]
                    real[t], imaginary[t] = a * c - b * d, a * d + b * c
                for antenna in range(antennas):
                    c, d = _phasor(_F(-frequency_hz * later_s[j, antenna]))
                    for t in range(times):
                        total[antenna, n, 0, t] += real[t] * c - imaginary[t] * d
                        total[antenna, n, 1, t] += real[t] * d + imaginary[t] * c
    return total


@fast_loop
def pairs(
    places_m: RealArray,
    axes: RealArray,
    slenderness: RealArray,
    one_sided: bool,
    out_m: RealArray,
    out_gains: ComplexArray,
    back_m: RealArray,
    back_gains: ComplexArray,
    wavelength_m: float,
) -> tuple[RealArray, RealArray]:
    """The paths that `spectrum` sums: their gains as real pairs, and their delays.

    Both have shape (antenna, path, time).
    """
    (antennas, backs, _), outs, times = back_m.shape, len(out_m), places_m.shape[2]
    delays_s = np.empty((antennas, len(places_m) * backs * outs, times), _F)
    gains = np.empty((antennas, delays_s.shape[1], 2 * times), _F)
    lit, heard = np.empty((outs, 2, times), _F), np.empty((backs, 2, times), _F)
    for centre in range(len(places_m)):
        outward, out = _follow(places_m[centre], out_m, out_gains[centre], wavelength_m)
        _fields(outward, 0.0, lit)
        for k in range(antennas):
            inward, back = _follow(places_m[centre], back_m[k], back_gains[centre], wavelength_m)
            _fields(inward, 0.0, heard)
            lobes = _lobes(out, back, axes[centre], slenderness[centre], one_sided)
            for j in range(backs):
                for i in range(outs):
                    path = (centre * backs + j) * outs + i
                    for t in range(times):
                        a, b, c, d = lit[i, 0, t], lit[i, 1, t], heard[j, 0, t], heard[j, 1, t]
                        gains[k, path, 2 * t] = (a * c - b * d) * lobes[j, i, t]
                        gains[k, path, 2 * t + 1] = (a * d + b * c) * lobes[j, i, t]
                    for t in range(times):
                        delays_s[k, path, t] = outward[i, 2, t] + inward[j, 2, t]
    return gains, delays_s
