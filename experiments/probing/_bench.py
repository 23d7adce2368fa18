"""The probe's measurements: listen with TX off, raise the power, watch frames, and retune."""

from __future__ import annotations

import math
import threading
import time
from dataclasses import dataclass, field, replace

import numpy as np

from experiments.experiment import Experiment
from experiments.probing._band import BINS, Band, decibels, spectrogram, survey
from experiments.probing._leakage import Leakage, cube_snr_db, measure_leakage
from radio import Radio
from radio.cables import BYTES_PER_SAMPLE, Cable
from radio.hardware.base import Hardware, Span
from testbed import Capture, Flag, Receiver
from testbed.receiver.acquisition import acquire
from testbed.support.arrays import ComplexArray, RealArray
from testbed.waveform import ResourceGrid

FULL_SCALE = 1 - 2.0**-11  # the last code of a 12-bit converter
# All chosen by us, to reach a verdict within a minute on the slowest usual link.
START_BACKOFF_DB = (
    30.0  # the first transmission is this far below the experiment's power, if it can be
)
_STEP_DB = 10.0
_GAIN_STEP_DB = 15.0
_FIRST_BYTES, _TIMED_BYTES = 2**18, 2**22  # the second is long against a capture's overhead
_LISTEN_S = 0.21  # of samples: two of Wi-Fi's beacon intervals
_MOST_LISTENS = 16
_LEVEL_SAMPLES = 2**17  # samples that give a level or a phase
_LONGEST_CAPTURE_S = 2.0
_LEAST_FRAMES, _MOST_FRAMES = 4, 10
_RETUNES = 3  # a phase that falls one of two ways then shows seven times in eight


@dataclass(frozen=True, eq=False, kw_only=True)
class ProbedFrame:
    """One whole frame. `lost` says why samples are missing, and `refusal` why there is no cube."""

    time_s: float
    took_s: float
    leakage: Leakage | None
    lost: str = ""
    is_lost_on_link: bool = False
    refusal: str = ""
    cube_snr_db: float = math.nan


@dataclass(eq=False, kw_only=True)
class Readings:
    """All that was measured so far. Levels are `backoff_db` below those at the experiment's gains.

    `peaks` is each channel's largest I or Q at the experiment's gains: as measured, or as
    predicted where it was not safe to go there. `probed` is the experiment whose frame was sent.
    """

    experiment: Experiment
    probed: Experiment
    versions: dict[str, str] = field(default_factory=dict)
    cable: Cable | None = None
    spans: tuple[Span, Span] = ((-math.inf, math.inf), (0, math.inf))
    bits: int | None = None
    band: Band | None = None
    bytes_per_s: float = math.nan
    peaks: RealArray | None = None
    quiet_peak_dbfs: float = -math.inf
    backoff_db: float = 0.0
    spectrum_dbfs: RealArray | None = None
    is_mirrored: bool = False
    frames: list[ProbedFrame] = field(default_factory=list)
    retunes: list[Leakage] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    failure: str = ""


class Bench:
    """Fills `readings` in. Setting `stop` ends any pause."""

    def __init__(self, radio: Radio, readings: Readings, seconds: float) -> None:
        self._radio, self._readings, self._seconds = radio, readings, seconds
        self._hardware = radio if isinstance(radio, Hardware) else None
        self._quiet_peaks = np.zeros(len(radio.settings.rx_channels))
        self.stop = threading.Event()

    def measure(self) -> None:
        readings = self._readings
        if self._hardware:
            readings.versions |= self._hardware.describe()
            readings.cable, readings.spans = self._hardware.cable(), self._hardware.gain_spans()
        self._listen()
        self._shorten()
        self._ramp_power()
        self._watch_frames()
        if (
            self._hardware
            and len(self._quiet_peaks) > 1
            and any(t.leakage for t in readings.frames)
        ):
            for _ in range(_RETUNES):
                self._hardware.retune()
                capture = self._capture(self._level_samples)[0]
                leakage = measure_leakage(self._unmirrored(capture), readings.probed.frame)
                if leakage is not None and Flag.OVERFLOW not in capture.flags:
                    readings.retunes.append(leakage)

    @property
    def _level_samples(self) -> int:
        return min(_LEVEL_SAMPLES, self._readings.probed.frame.capture_length)

    def _capture(self, count: int) -> tuple[Capture, float]:
        began_s = time.perf_counter()
        capture = self._radio.capture(count)
        took_s = time.perf_counter() - began_s
        self._readings.bits = capture.bits
        if not capture.flags:
            self._readings.remarks += [n for n in capture.notes if n not in self._readings.remarks]
        return capture, took_s

    def _unmirrored(self, capture: Capture) -> ComplexArray:
        samples = np.ascontiguousarray(capture.samples, np.complex64)
        return samples.conj() if self._radio.settings.inverted_spectrum else samples

    def _listen(self) -> None:
        """Survey the band with TX off. The fastest of these captures gives the link's speed."""
        readings, settings = self._readings, self._radio.settings
        width = BYTES_PER_SAMPLE * len(settings.rx_channels)
        powers, speeds, began_s = [], [], time.perf_counter()
        for size in (_FIRST_BYTES, *[_TIMED_BYTES] * _MOST_LISTENS):
            count = max(size // width, 8 * BINS)
            capture, took_s = self._capture(count)
            filling_s = count / settings.sample_rate_hz
            speeds.append(count * width / max(took_s - filling_s, took_s / 10))
            samples = self._unmirrored(capture)
            if Flag.OVERFLOW in capture.flags:  # zeros follow the fault
                samples = samples[:, : int(np.flatnonzero(samples[0]).max(initial=0))]
            if samples.shape[1] >= BINS:
                powers.append(spectrogram(samples))
                self._quiet_peaks = np.maximum(self._quiet_peaks, _peaks(samples))
            heard_s = sum(power.shape[1] for power in powers) * BINS / settings.sample_rate_hz
            is_enough = heard_s > _LISTEN_S * min(1, self._seconds) and len(speeds) > 2
            if is_enough or time.perf_counter() - began_s > 2 * _LONGEST_CAPTURE_S:
                break
            if max(speeds) * 10 * _LONGEST_CAPTURE_S < _TIMED_BYTES:
                break
        readings.bytes_per_s = max(speeds)
        readings.quiet_peak_dbfs = float(decibels(self._quiet_peaks**2).max())
        if powers:
            bandwidth_hz = readings.probed.frame.bandwidth_hz
            readings.band = survey(np.concatenate(powers, 1), settings.sample_rate_hz, bandwidth_hz)

    def _shorten(self) -> None:
        """Where the experiment's own frame would take too long over this link, send less of it."""
        readings = self._readings
        frame, waveform = readings.probed.frame, readings.probed.waveform
        size = frame.capture_length * len(self._quiet_peaks) * BYTES_PER_SAMPLE
        share = _LONGEST_CAPTURE_S * readings.bytes_per_s / size
        if share < 1 and not self._radio.capabilities.streams:
            symbols = min(waveform.symbols, max(8, int(share * waveform.symbols)))
            average = max(1, int(share * frame.ofdm_symbols / symbols))
            average = min(average, waveform.average)
            grid = waveform.grid and ResourceGrid(waveform.grid.values[:, : symbols * average])
            shorter = replace(waveform, symbols=symbols, average=average, grid=grid)
            readings.probed = replace(readings.probed, waveform=shorter)

    def _ramp_power(self) -> None:
        """Raise the power by steps, and take none that would overdrive a receiver."""
        readings, settings = self._readings, self._readings.experiment.radio
        cycle, gain_db = readings.probed.transmit_samples, settings.rx_gain_db
        (least_gain_db, _), (_, most_db) = readings.spans
        is_emitted = not self._radio.capabilities.plays_scene
        remaining_db = min(START_BACKOFF_DB, most_db - settings.tx_attenuation_db) * is_emitted

        def peaks_at(gain_db: float, remaining_db: float, *, is_first: bool = False) -> RealArray:
            if self._hardware:
                self._hardware.set_gains(gain_db, settings.tx_attenuation_db + remaining_db)
            if is_first or not self._hardware:
                scale = 1 if self._hardware else 10 ** (-remaining_db / 20)
                self._radio.transmit(cycle * np.float32(scale))
            return _peaks(self._unmirrored(self._capture(self._level_samples)[0]))

        def raised(peaks: RealArray, by_db: float) -> RealArray:
            own = np.minimum(
                self._quiet_peaks * 10 ** ((gain_db - settings.rx_gain_db) / 20), peaks
            )
            return np.asarray(own + (peaks - own) * 10 ** (by_db / 20))

        peaks = peaks_at(gain_db, remaining_db, is_first=True)
        while self._hardware and peaks.max() >= FULL_SCALE and gain_db > least_gain_db:
            gain_db = max(least_gain_db, gain_db - _GAIN_STEP_DB)
            peaks = peaks_at(gain_db, remaining_db)
        while remaining_db > 0 and gain_db == settings.rx_gain_db and peaks.max() < FULL_SCALE:
            step_db = min(_STEP_DB, remaining_db)
            if self._hardware and raised(peaks, step_db).max() > 1.1 * FULL_SCALE:
                break
            remaining_db -= step_db
            peaks = peaks_at(gain_db, remaining_db)
        lowered_db = settings.rx_gain_db - gain_db
        readings.backoff_db = remaining_db + lowered_db
        readings.peaks = raised(peaks, remaining_db) * 10 ** (lowered_db / 20)
        readings.peaks = np.maximum(readings.peaks, self._quiet_peaks)

    def _watch_frames(self) -> None:
        readings, began_s = self._readings, time.perf_counter()
        for number in range(_MOST_FRAMES):
            time_s = time.perf_counter() - began_s
            if number >= _LEAST_FRAMES and time_s > self._seconds:
                break
            if not self._radio.capabilities.plays_scene:
                self.stop.wait(max(0, self._seconds * number / (_MOST_FRAMES - 1) - time_s))
            readings.frames.append(self._take(time.perf_counter() - began_s))

    def _take(self, time_s: float) -> ProbedFrame:
        readings, experiment = self._readings, self._readings.probed
        frame, settings = experiment.frame, experiment.radio
        capture, took_s = self._capture(frame.capture_length)
        taken = ProbedFrame(time_s=time_s, took_s=took_s, leakage=None)
        if Flag.OVERFLOW in capture.flags:
            return replace(taken, lost=" ".join(capture.notes) or "Overflow.", is_lost_on_link=True)
        samples = self._unmirrored(capture)
        if readings.peaks is not None and not readings.backoff_db:
            readings.peaks = np.maximum(readings.peaks, _peaks(samples))
        if samples.shape[1] >= BINS:
            readings.spectrum_dbfs = decibels(spectrogram(samples[:, :_LEVEL_SAMPLES]).mean(axis=1))
        leakage = measure_leakage(samples, frame)
        if leakage is None:
            readings.is_mirrored |= acquire(samples.conj(), frame, quick=True) is not None
            return taken
        reception = Receiver(
            frame,
            settings.carrier_hz,
            experiment.element_positions_m,
            inverted_spectrum=settings.inverted_spectrum,
            converter=settings.lo_hz != settings.carrier_hz,
            channels=settings.rx_channels,
        ).receive(capture)
        notes = " ".join(reception.notes)
        if Flag.OVERFLOW in reception.flags:
            return replace(taken, lost=notes)
        if reception.cube is None:
            return replace(taken, leakage=leakage, refusal=notes)
        return replace(taken, leakage=leakage, cube_snr_db=cube_snr_db(reception.cube))


def _peaks(samples: ComplexArray) -> RealArray:
    """The largest I or Q of each channel."""
    peaks: RealArray = np.abs(np.ascontiguousarray(samples).view(np.float32)).max(axis=1)
    return peaks.astype(float)
