"""A cube made ready for fitting: scaled, and with what is not a target projected out."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.fft

from testbed.cube import Cube
from testbed.estimation._ml.spectrum import COMPILED_FROM, Bins, bins_of, transform
from testbed.model.manifold import Factors, Lookup, Manifold, manifold_of
from testbed.model.phase_noise import time_mean
from testbed.support.arrays import ComplexArray, RealArray

_SAFE_ENERGY = (1e-12, 1e18)  # single precision neither overflows nor underflows in between
# The shares of a cube's energy that its rounding can imitate: in the echoes, and in the sum.
# By a sample's bytes; chosen so that a cube without noise gives no ghost.
_ROUNDING = {8: (1e-10, 1e-13), 16: (1e-19, 1e-23)}
# Samples, symbols and components. Chosen: with fewer, NumPy needs only milliseconds in all.
_LARGE, _MANY_SYMBOLS, _MANY = 2**16, 16, 8
_SYMMETRIC = 1e-11  # of the RMS; a thousand cells out, a phase is then off by less than rounding


@dataclass(frozen=True, eq=False)
class Problem:
    """Samples `z`, which are the cube's divided by `scale`, and the projections made on them.

    `signature` holds orthonormal (antenna, subcarrier) patterns that `z` is clear of in every
    symbol, and `scene_energy` is that of the static scene which gave each symbol's phase.
    `floor` is the energy below which a peak may be mere rounding. A zoom into a
    `whole` problem has that one's samples, with the energy `outside` it counted in `energy`, so
    that noise and thresholds are the same in both.
    """

    z: ComplexArray
    manifold: Manifold
    scale: float
    energy: float
    floor: float
    remove_static: bool = False
    signature: ComplexArray | None = None
    scene_energy: float = math.inf
    whole: Problem | None = None
    outside: float = 0.0
    prefers_compiled: bool = False  # even for few components

    @classmethod
    def of(cls, cube: Cube) -> Problem:
        z, scale = cube.z, 1.0
        energy = energy_of(z)
        if not _SAFE_ENERGY[0] < energy < _SAFE_ENERGY[1]:
            lanes = z.view(z.real.dtype)
            exponent = math.frexp(max(float(lanes.max()), -float(lanes.min())))[1] - 1
            z, scale = np.ldexp(lanes, -exponent).view(z.dtype), 2.0**exponent
            energy = energy_of(z)
        return cls(z, manifold_of(cube.grid), scale, energy, energy * _ROUNDING[z.itemsize][0])

    def without_static(self, moving: ComplexArray, signature: ComplexArray | None) -> Problem:
        """The problem for `moving`, which is these samples with the static scene projected out."""
        energy = energy_of(moving)
        echoes, total = _ROUNDING[self.z.itemsize]
        floor = echoes * energy + total * self.energy
        return replace(
            self, z=moving, energy=energy, floor=floor, remove_static=True, signature=signature
        )

    def in_double_precision(self) -> Problem:
        z = self.z.astype(np.complex128)
        return replace(self, z=z, energy=energy_of(z) + self.outside)

    @cached_property
    def samples(self) -> int:
        """How many independent complex values the projections leave."""
        antennas, subcarriers, symbols = (self.whole or self).z.shape
        patterns = 0 if self.signature is None else len(self.signature)
        return int((antennas * subcarriers - patterns) * (symbols - self.remove_static))

    def compiles(self, count: int) -> bool:
        """Whether work on so many components is worth compiled loops, which take time to load.

        The answer rests on the input alone, so that one cube always gives the same numbers.
        """
        z = (self.whole or self).z
        is_large = z.size >= _LARGE and z.shape[2] >= _MANY_SYMBOLS and self.z.itemsize == 8
        is_crowd = count >= _MANY or self.whole is not None
        return is_large and (is_crowd or (self.prefers_compiled and z.size >= COMPILED_FROM))

    @cached_property
    def folded(self) -> ComplexArray:
        """What halves the cost of a pass over `z`, if that `is_symmetric`."""
        from testbed.estimation._ml.loops.correlation import folded

        return folded(self.z)

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether the symbols lie symmetrically about their middle."""
        rates = self.manifold.rates[2]
        return bool(np.abs(rates + rates[::-1]).max() < _SYMMETRIC)

    @cached_property
    def for_loops(self) -> tuple[Lookup, bool, ComplexArray]:
        """The last arguments of the compiled loops: the axes and the projections."""
        patterns = np.zeros((0, 0, 0)) if self.signature is None else self.signature
        return self.manifold.lookup, self.remove_static, np.ascontiguousarray(patterns, complex)

    @cached_property
    def signature_place(self) -> RealArray:
        """A place at the range of the static scene's strongest path."""
        along, scene = bins_of(self.manifold)[1], self.for_loops[2].sum(axis=0)
        profile = np.abs(transform(scene[..., None], (Bins(1), along, Bins(1))))
        return np.array([[0, along.first + along.step * profile.sum(axis=0).argmax(), 0]])

    @cached_property
    def noise_bound(self) -> float:
        """A variance that the noise stays below, from the median of one antenna's spectrum."""
        if self.whole is not None:
            inside = self.z.size / self.whole.z.size
            margin = 1 + 2 * math.sqrt(inside / self.samples)
            bound = float(margin * self.outside / (1 - inside) / self.samples)
            return min(bound, self.whole.noise_bound)
        sizes = np.abs(scipy.fft.fft2(self.z[len(self.z) // 2])).ravel()
        median = float(np.partition(sizes, sizes.size // 2)[sizes.size // 2])
        return float(median**2 / sizes.size / math.log(2) * (1.02 + 5 / math.sqrt(sizes.size)))

    def freedom(self, count: int) -> float:
        """How many of them are left for the noise after `count` targets are fitted."""
        return self.samples - count * (1 + len(self.manifold.live) / 2)

    def factors(self, theta: RealArray) -> Factors:
        return self.manifold.factors(theta, self.remove_static)

    def echoes(
        self, theta: RealArray, amplitudes: ComplexArray, *, projected: bool, mixed: bool = False
    ) -> tuple[ComplexArray, ComplexArray]:
        """Matrices (antenna · subcarrier, target) and (target, symbol) whose product is a model.

        With `mixed` it is the model's derivative in both range and velocity.
        """
        factors = self.manifold.factors(theta, projected and self.remove_static, slopes=mixed)
        across, along, over = (
            (factors[0][::2], factors[1][1::2], factors[2][1::2]) if mixed else factors
        )
        dtype = self.z.dtype
        spatial = (across.T * amplitudes).astype(dtype, "C")[:, None] * along.T.astype(dtype, "C")
        spatial = spatial.reshape(self.z[..., 0].size, -1)
        if projected and self.signature is not None:
            patterns = self.signature.reshape(len(self.signature), -1).astype(dtype)
            spatial -= product(patterns.T, patterns.conj() @ spatial)
        return spatial, over.astype(dtype)

    def left_by(self, theta: RealArray, amplitudes: ComplexArray) -> float:
        """The energy that these echoes leave, from a pass over the cube."""
        return energy_of(self.residual(theta, amplitudes)) + self.outside

    def residual(self, theta: RealArray, amplitudes: ComplexArray) -> ComplexArray:
        if not len(theta):
            return self.z
        if self.compiles(len(theta)):
            from testbed.estimation._ml.loops.residual import subtracted

            # A strided array would have the loop compiled a second time.
            theta, amplitudes = theta.copy(), amplitudes.copy()
            return subtracted(self.z, self.is_symmetric, theta, amplitudes, *self.for_loops)
        if self.signature is None:  # a product for each antenna needs no tall matrix
            across, along, over = self.manifold.factors(theta, self.remove_static, slopes=False)
            dtype = self.z.dtype
            wide = (across.T * amplitudes).astype(dtype, "C")[..., None] * over.astype(dtype)
            model = product(along.T.astype(dtype, "C"), wide)
        else:
            model = product(*self.echoes(theta, amplitudes, projected=True)).reshape(self.z.shape)
        residual: ComplexArray = np.subtract(self.z, model, out=model)
        return residual


def product(tall: ComplexArray, wide: ComplexArray) -> ComplexArray:
    """`tall @ wide`, as a product of real matrices, which is faster when they are thin."""
    real = tall.real.dtype
    rows = np.concatenate([wide, 1j * wide], axis=-1, dtype=tall.dtype)
    rows = rows.reshape(*wide.shape[:-2], -1, wide.shape[-1])
    result: ComplexArray = np.ascontiguousarray(tall).view(real) @ rows.view(real)
    return result.view(tall.dtype)


def energy_of(z: ComplexArray) -> float:
    """Σ|z|², summed in blocks so that single precision keeps its last digits."""
    lanes = z.reshape(-1).view(z.real.dtype)
    blocks = (lanes[at : at + 2**16] for at in range(0, lanes.size, 2**16))
    return sum(float(np.vdot(block, block)) for block in blocks)


def minus_mean(z: ComplexArray) -> ComplexArray:
    moving: ComplexArray = z - time_mean(z)[..., None]
    return moving
