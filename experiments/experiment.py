"""An experiment: the radio, the array, the waveform and how to estimate."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from radio import RadioSettings, Scene
from testbed import Frame, Grid, InputError, Waveform
from testbed._arrays import ComplexArray, RealArray
from testbed._checks import check_choice, check_span
from testbed._limits import MAX_CAPTURE_SAMPLES, MAX_TARGETS
from testbed.grid import SPEED_OF_LIGHT_MPS

__all__ = ["Array", "Experiment", "Processing", "Surveyed"]

_FILTER_MARGIN = 1.2  # keeps the outer subcarriers off the analog filters' skirts
_shared_frame = lru_cache(maxsize=4)(Frame)  # a frame's samples are costly, and never change


@dataclass(frozen=True, kw_only=True)
class Array:
    """The receive elements, in the order of `rx_channels`: half a wavelength apart by default."""

    spacing_m: float | None = None
    positions_m: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if self.spacing_m is not None and self.positions_m is not None:
            raise InputError("spacing_m and positions_m are both set. Keep one.")
        check_span("spacing_m", self.spacing_m, 1e-6)


@dataclass(frozen=True, kw_only=True)
class Processing:
    """The `[estimate]` table of an experiment file.

    `method` is a built-in's name only, so that no file can make the product run code.
    `range_zero` is `"direct-path"`, `"time-base"`, or `"auto"` to choose by radio.
    `group` merges the components of an extended object.
    """

    method: str = "ml"
    targets: int | None = None
    false_alarm: float = 1e-3
    remove_static: bool = False
    subarray: tuple[int, int, int] | None = None
    range_zero: str = "auto"
    group: bool = False

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("ml", "pi-2dmusic", "3d-esprit", "3d-music", "3d-dft"))
        check_span("targets", self.targets, 0, MAX_TARGETS)
        check_span("false_alarm", self.false_alarm, 1e-15, 0.5)
        check_choice("range_zero", self.range_zero, ("auto", "direct-path", "time-base"))


@dataclass(frozen=True, kw_only=True)
class Surveyed:
    """A `[[truth]]` entry: a target's measured place in the first frame, and its radial speed."""

    azimuth_deg: float
    range_m: float
    velocity_mps: float = 0.0

    def __post_init__(self) -> None:
        check_span("azimuth_deg", self.azimuth_deg, -90, 90)
        check_span("range_m", self.range_m, 0)
        check_span("velocity_mps", self.velocity_mps, -math.inf)


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """Everything in an experiment file, one attribute a table."""

    note: str = ""
    radio: RadioSettings = field(default_factory=RadioSettings)
    array: Array = field(default_factory=Array)
    waveform: Waveform = field(default_factory=Waveform)
    estimate: Processing = field(default_factory=Processing)
    scene: Scene = field(default_factory=Scene)
    truth: tuple[Surveyed, ...] = ()

    def __post_init__(self) -> None:
        channels = len(self.radio.rx_channels)
        positions = self.array.positions_m
        if positions is not None and len(positions) != channels:
            raise InputError(
                f"array.positions_m has {len(positions)} entries, but radio.rx_channels has "
                f"{channels}. Give one position for each channel."
            )
        if channels * self.frame.capture_length > MAX_CAPTURE_SAMPLES:
            raise InputError(
                f"{channels} channels of {self.frame.capture_length:,} samples are past the limit "
                f"of {MAX_CAPTURE_SAMPLES:,} a capture. Use fewer channels or a shorter frame."
            )
        _ = self.grid  # refuses repeated positions and a cube past the limit

    @property
    def frame(self) -> Frame:
        return _shared_frame(self.waveform, self.radio.sample_rate_hz)

    @property
    def element_positions_m(self) -> RealArray:
        if self.array.positions_m is not None:
            return np.array(self.array.positions_m, float)
        spacing_m = self.array.spacing_m or SPEED_OF_LIGHT_MPS / self.radio.carrier_hz / 2
        return np.arange(len(self.radio.rx_channels)) * spacing_m

    @property
    def grid(self) -> Grid:
        """The grid of a capture that starts with the frame."""
        return self.frame.grid(self.radio.carrier_hz, self.element_positions_m)

    @property
    def transmit_samples(self) -> ComplexArray:
        """What the radio plays: mirrored beforehand if a converter will mirror it again."""
        return self.frame.samples.conj() if self.radio.inverted_spectrum else self.frame.samples

    @property
    def requested_settings(self) -> RadioSettings:
        """`radio`, with the analog bandwidth fitted to the waveform unless it was given."""
        fitted_hz = round(_FILTER_MARGIN * self.frame.bandwidth_hz, -3)
        return replace(self.radio, bandwidth_hz=self.radio.bandwidth_hz or fitted_hz)
