"""A method's answer, held against the likelihood fit of the same cube.

A subspace method cannot tell when it has failed, nor how far it is from the bound. The likelihood
fit can: the truth lies about that fit with its covariance C, so an answer at a distance d from it
has the mean square error C + d·dᵀ. That is the error bar, and a large d is a failure.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from testbed.grid import Grid
from testbed.model.axes import difference, parameters_of, resolution, steering
from testbed.support.arrays import ComplexArray, IntArray, RealArray
from testbed.target import Estimate, Target

COORDINATES = ("azimuth", "range", "velocity")
_UNITS = ("°", " m", " m/s")
_SEARCH_NATS = 3.0  # a continuous search peaks this much higher than the FFT's bins
_ROUNDING = 1e-6  # of the strongest amplitude, or of a cell
_SHARED_SIGMAS = 4.0  # noise parts two equal values further once in 16,000
_SAME_CELLS, _UNRELATED_CELLS = 0.1, 2.0  # chosen: well inside a main lobe, and outside it


class Gap(NamedTuple):
    """Between two targets on one axis. It `is_shared` if even the likelihood fit sees none."""

    axis: int
    cells: float
    is_shared: bool


class ReferenceFit:
    """A likelihood fit as arrays. `real` marks the targets that stand above the noise."""

    def __init__(self, fit: Estimate, grid: Grid, false_alarm: float) -> None:
        self.fit, self.grid, self.false_alarm = fit, grid, false_alarm
        targets = fit.targets
        self.parameters = parameters_of(grid, targets)
        self.amplitudes = np.array([t.amplitude for t in targets], complex)
        self.snrs_db = np.array([t.snr_db for t in targets])
        self.cells = np.nan_to_num(resolution(grid), nan=1.0)
        stds = np.array([_stds(t) for t in targets]).reshape(-1, 3)
        cosines = np.sqrt(1 - np.minimum(self.parameters[:, 0] ** 2, 1 - 1e-12))
        stds[:, 0] = np.radians(stds[:, 0]) * cosines
        self.stds = np.where(np.isnan(stds), 0, stds) / self.cells

        samples = math.prod(grid.shape)
        least_db = 10 * math.log10((math.log(samples / false_alarm) + _SEARCH_NATS) / samples)
        sizes = np.abs(self.amplitudes)
        self.real = (self.snrs_db > least_db) & (sizes > _ROUNDING * sizes.max(initial=0))

    def cells_from(self, parameters: RealArray) -> RealArray:
        """How far each row is from each fitted target, shape (row, target, axis)."""
        apart = difference(self.grid, parameters[:, None], self.parameters)
        cells: RealArray = np.abs(apart) / self.cells
        return cells

    def closest_coordinate(self) -> Gap | None:
        """Where two real targets lie closest on any one axis."""
        apart = self.cells_from(self.parameters)
        gaps = []
        for i, j in combinations(np.flatnonzero(self.real), 2):
            blur = _SHARED_SIGMAS * np.hypot(self.stds[i], self.stds[j]) + _ROUNDING
            for axis in np.flatnonzero(np.array(self.grid.shape) > 1):
                gap = float(apart[i, j, axis])
                gaps.append(Gap(int(axis), gap, bool(gap < min(blur[axis], _SAME_CELLS))))
        return min(gaps, key=lambda gap: (not gap.is_shared, gap.cells), default=None)

    def differ_only_in_azimuth(self) -> bool:
        """True of some two real targets, as when channel errors split one echo into many."""
        apart = self.cells_from(self.parameters)[np.ix_(self.real, self.real)]
        return bool(np.triu((apart[..., 1:] < _SAME_CELLS).all(axis=2), 1).any())


@dataclass(frozen=True)
class Review:
    """Row `i` of `parameters` answers for target `partners[i]` of `yardstick`."""

    parameters: RealArray
    yardstick: ReferenceFit
    partners: IntArray
    cells: RealArray

    @classmethod
    def of(cls, parameters: RealArray, yardstick: ReferenceFit) -> Review:
        cells = yardstick.cells_from(parameters)
        costs = np.minimum(np.linalg.norm(cells, axis=2), _UNRELATED_CELLS) ** 2
        rows, partners = linear_sum_assignment(costs)
        return cls(parameters[rows], yardstick, partners, cells[rows, partners])

    def missed(self, cells: float, sigmas: float) -> IntArray:
        """The real targets with no answer within that many cells, nor standard deviations."""
        allowed = np.maximum(cells, sigmas * self.yardstick.stds[self.partners])
        found = self.partners[(self.cells <= allowed).all(axis=1)]
        return np.setdiff1d(np.flatnonzero(self.yardstick.real), found)

    def targets(self, z: ComplexArray, scale: float) -> list[Target]:
        """The answer with its amplitudes and error bars, strongest first. The cube is z·scale."""
        yardstick = self.yardstick
        amplitudes = _amplitudes(z, yardstick.grid, self.parameters) * scale
        with np.errstate(divide="ignore"):
            gains_db = 20 * np.log10(np.abs(amplitudes) / abs(yardstick.amplitudes[0]))
        places = to_places(yardstick.grid, self.parameters)
        fitted = yardstick.parameters[self.partners]
        offsets = difference(yardstick.grid, self.parameters, fitted)
        offsets[:, 0] = places[:, 0] - to_places(yardstick.grid, fitted)[:, 0]

        targets = []
        for row in np.argsort(-np.abs(amplitudes), kind="stable"):
            partner, offset = yardstick.fit.targets[self.partners[row]], offsets[row]
            stds = np.hypot(_stds(partner), offset).tolist()
            spread = partner.covariance
            azimuth_deg, range_m, velocity_mps = places[row].tolist()
            target = Target(
                azimuth_deg,
                range_m,
                velocity_mps,
                complex(amplitudes[row]),
                snr_db=float(yardstick.snrs_db[0] + gains_db[row]),
                azimuth_std_deg=stds[0],
                range_std_m=stds[1],
                velocity_std_mps=stds[2],
                covariance=None if spread is None else spread + np.outer(offset, offset),
            )
            targets.append(target)
        return targets


def to_places(grid: Grid, parameters: RealArray) -> RealArray:
    """Rows of (degrees, metres, metres a second), with NaN on an axis of length one."""
    places = np.where(np.array(grid.shape) > 1, parameters, np.nan)
    places[:, 0] = np.degrees(np.arcsin(np.clip(places[:, 0], -1, 1)))
    return places


def describe(target: Target) -> str:
    place = (target.azimuth_deg, target.range_m, target.velocity_mps)
    parts = (f"{v:.2f}{unit}" for v, unit in zip(place, _UNITS, strict=True) if not math.isnan(v))
    return f"({', '.join(parts)})"


def _stds(target: Target) -> tuple[float, float, float]:
    return target.azimuth_std_deg, target.range_std_m, target.velocity_std_mps


def _amplitudes(z: ComplexArray, grid: Grid, parameters: RealArray) -> ComplexArray:
    """Â⁺z, at the cube's own coordinates."""
    vectors = steering(grid, parameters)
    across, along, over = (v.conj() for v in vectors)
    folded = (z.reshape(-1, len(over)) @ over.astype(z.dtype)).reshape(*z.shape[:2], -1)
    correlations = ((folded * along).sum(axis=1) * across).sum(axis=0)
    gram = np.prod([v.conj().T @ v for v in vectors], axis=0)
    amplitudes: ComplexArray = np.linalg.lstsq(gram, correlations, rcond=1e-6)[0]
    return amplitudes
