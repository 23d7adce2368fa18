"""An experiment: the radio, the array, the waveform and how to estimate."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from experiments.link.settings import link_frame, pattern_of, with_signal
from radio import RadioSettings, Scene
from testbed import Frame, Grid, InputError, Waveform
from testbed.estimation import METHODS
from testbed.grid import SPEED_OF_LIGHT_MPS
from testbed.link import SIGNALS, Link, LinkFrame, Pattern
from testbed.objects import Tracking
from testbed.support.arrays import ComplexArray, RealArray
from testbed.support.checks import check_choice, check_span
from testbed.support.limits import MAX_CAPTURE_SAMPLES, MAX_TARGETS

__all__ = ["Array", "Experiment", "Pose", "Processing", "Surveyed"]

_FILTER_MARGIN = 1.2  # keeps the outer subcarriers off the analog filters' skirts
_shared_frame = lru_cache(maxsize=4)(Frame)  # a frame's samples are costly, and never change


@dataclass(frozen=True, kw_only=True)
class Array:
    """The `[array]` table: the receive elements, in the order of `rx_channels`.

    Attributes:
        spacing_m: Between neighbours. Half a wavelength by default.
        positions_m: Instead, each element's place along the array.
        tx_position_m: Where the TX antenna stands: along the array from its middle, and broadside.
    """

    spacing_m: float | None = None
    positions_m: tuple[float, ...] | None = None
    tx_position_m: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if self.spacing_m is not None and self.positions_m is not None:
            raise InputError("spacing_m and positions_m are both set. Keep one.")
        check_span("spacing_m", self.spacing_m, 1e-6)
        for value in self.tx_position_m or ():
            check_span("tx_position_m", value, -1e5, 1e5)


@dataclass(frozen=True, kw_only=True)
class Processing:
    """The `[estimate]` table of an experiment file.

    Attributes:
        method: A built-in's name only, so that no file can make the product run code.
        targets: How many to report. None counts them.
        false_alarm: The chance that a frame of pure noise reports a target.
        remove_static: Drop what does not move.
        subarray: The subspace methods' smoothing sizes, as (antennas, subcarriers, symbols).
        range_zero: `"direct-path"`, `"time-base"`, or `"auto"` to choose by radio.
        group: Merge the components of an extended object.
        objects: Follow people and vehicles.
        detections: With `objects` and the method `ml`, list the detections as the targets.
        sense_on: With a link, `"all"`, `"dmrs"`, `"prs"` or `"csi-rs"`.
        decode_first: Read the link's payload off the air, even where it is known.
    """

    method: str = "ml"
    targets: int | None = None
    false_alarm: float = 1e-3
    remove_static: bool = False
    subarray: tuple[int, int, int] | None = None
    range_zero: str = "auto"
    group: bool = False
    objects: bool = False
    detections: bool = True
    sense_on: str = "all"
    decode_first: bool = False

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_span("targets", self.targets, 0, MAX_TARGETS)
        check_span("false_alarm", self.false_alarm, 1e-15, 0.5)
        check_choice("range_zero", self.range_zero, ("auto", "direct-path", "time-base"))
        check_choice("sense_on", self.sense_on, SIGNALS)


@dataclass(frozen=True, kw_only=True)
class Surveyed:
    """A `[[truth]]` entry: a target that was measured by other means.

    Attributes:
        azimuth_deg, range_m: Its place in the first frame.
        velocity_mps: Radial, and positive when approaching.
    """

    azimuth_deg: float
    range_m: float
    velocity_mps: float = 0.0

    def __post_init__(self) -> None:
        check_span("azimuth_deg", self.azimuth_deg, -90, 90)
        check_span("range_m", self.range_m, 0)
        check_span("velocity_mps", self.velocity_mps, -math.inf)


@dataclass(frozen=True, kw_only=True)
class Pose:
    """A `[[stations]]` entry of a simulated site.

    Attributes:
        name: What results call it, and its run's folder. By default `station1` and so on.
        position_m: The array's middle, in the scene.
        heading_deg: Its broadside, clockwise from +y.
    """

    name: str = ""
    position_m: tuple[float, float]
    heading_deg: float = 0.0

    def __post_init__(self) -> None:
        if not all(letter.isalnum() or letter in "-_ " for letter in self.name):
            raise InputError(f"name is {self.name!r:.60}, but may only have letters and digits.")
        for value in self.position_m:
            check_span("position_m", value, -1e5, 1e5)
        check_span("heading_deg", self.heading_deg, -360, 360)


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """Everything in an experiment file, one attribute a table.

    Attributes:
        note: Free text, kept with each run.
        radio: The device and its settings.
        array: Where the antennas stand.
        waveform: What is sent.
        link: The NR data that the frames carry, if any.
        estimate: How frames are processed.
        tracking: How tracks and objects are followed.
        scene: What a simulated radio sees.
        truth: Surveyed targets, for a report to compare with.
        stations: Several simulated radios that watch the scene, which is then a floor plan.
    """

    note: str = ""
    radio: RadioSettings = field(default_factory=RadioSettings)
    array: Array = field(default_factory=Array)
    waveform: Waveform = field(default_factory=Waveform)
    link: Link | None = None
    estimate: Processing = field(default_factory=Processing)
    tracking: Tracking = field(default_factory=Tracking)
    scene: Scene = field(default_factory=Scene)
    truth: tuple[Surveyed, ...] = ()
    stations: tuple[Pose, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "link", with_signal(self.link, self.estimate.sense_on))
        if self.link is not None and self.waveform.grid is not None:
            raise InputError("waveform.grid and [link] both say what is sent. Keep one.")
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
        if self.link is not None:
            radio = self.radio
            return link_frame(self.link, self.waveform, radio.sample_rate_hz, radio.carrier_hz)
        return _shared_frame(self.waveform, self.radio.sample_rate_hz)

    @property
    def pattern(self) -> Pattern | None:
        """The link's resource elements that are sensed on. None without a link."""
        frame = self.frame
        return pattern_of(frame, self.estimate.sense_on) if isinstance(frame, LinkFrame) else None

    @property
    def sensing_gain(self) -> float:
        """The SNR of one of the cube's samples over that of one subcarrier in one OFDM symbol."""
        if self.waveform.grid is not None:  # its power is shared among fewer samples
            return float(self.frame.allocation.powers.sum(dtype=float)) / math.prod(
                self.grid.shape[1:]
            )
        return self.pattern.gain if self.pattern else self.waveform.average

    @property
    def element_positions_m(self) -> RealArray:
        if self.array.positions_m is not None:
            return np.array(self.array.positions_m, float)
        spacing_m = self.array.spacing_m or SPEED_OF_LIGHT_MPS / self.radio.carrier_hz / 2
        return np.arange(len(self.radio.rx_channels)) * spacing_m

    @property
    def grid(self) -> Grid:
        """The grid of a capture that starts with the frame."""
        return (self.pattern or self.frame).grid(self.radio.carrier_hz, self.element_positions_m)

    @property
    def transmit_samples(self) -> ComplexArray:
        """What the radio plays: mirrored beforehand if a converter will mirror it again."""
        return self.frame.samples.conj() if self.radio.inverted_spectrum else self.frame.samples

    @property
    def requested_settings(self) -> RadioSettings:
        """`radio`, with the analog bandwidth fitted to the waveform unless it was given."""
        fitted_hz = round(_FILTER_MARGIN * self.frame.bandwidth_hz, -3)
        return replace(self.radio, bandwidth_hz=self.radio.bandwidth_hz or fitted_hz)
