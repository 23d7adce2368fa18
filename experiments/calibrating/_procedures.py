"""The steps of each calibration, from opening the radio to closing it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import median

from calibration import (
    Calibration,
    measure_direct,
    measure_mover,
    measure_reflector,
    with_signature,
)
from calibration._calibration import warned
from calibration._quality import Reference
from calibration._spectra import band_of
from calibration._still import same_scene
from experiments._threads import one_blas_thread
from experiments.calibrating._frames import Frames, Taken
from experiments.calibrating._settings import settings_of
from experiments.calibrating._staging import Staging, stage
from experiments.experiment import Experiment
from experiments.experiment_file import as_experiment
from experiments.session import Session
from radio import SimulatedRadio
from testbed import Cube, Frame, InputError
from testbed._files import PathLike
from testbed.grid import SPEED_OF_LIGHT_MPS
from testbed.receiver._direct_path import direct_delay

_FRAMES = 3
_MOVER_FRAMES = (4, 8, 12, 16)  # until the phases are good enough
_GOOD_PHASE_DEG = 0.25
_REWIRED, _REFLECTOR = 1e-3, 1e-6  # the least change of the static scene that counts as each


def calibrate(
    experiment: Experiment | PathLike,
    *,
    reference: str,
    azimuth_deg: float = 0.0,
    range_m: float | None = None,
    prompt: Callable[[str], None] | None = None,
    on_frame: Callable[[], None] | None = None,
) -> Calibration:
    """Transmit, and measure the array on a `"direct"`, `"reflector"` or `"mover"` reference.

    `prompt` is given each instruction for the bench, and returns once it has been followed.
    Without one, a change of scene is read from the frames. The simulated radio needs none: it
    stages the reference itself. `on_frame` is called after each capture.
    """
    experiment = as_experiment(experiment)
    stated = Reference(kind=reference, azimuth_deg=azimuth_deg, range_m=range_m)
    if stated.kind == "mover" and experiment.waveform.symbols < 8:
        raise InputError("A mover needs waveform.symbols of at least 8 to be told from the room.")
    staging = stage(experiment, stated) if experiment.radio.driver == "sim" else None
    if prompt and not staging:
        prompt(_first_step(stated))
    opened = replace(experiment, scene=staging.reference) if staging else experiment
    with Session(opened) as session, one_blas_thread:
        bench = _Bench(session, Frames(session, experiment, on_frame), staging, prompt)
        procedure = {"direct": _direct, "reflector": _reflector, "mover": _mover}[stated.kind]
        calibration = procedure(bench, stated)
    may_turn = not staging or experiment.scene.front_end.restart_phases
    if calibration.signature is None and may_turn:
        calibration = warned(
            calibration,
            "There is no static scene to hold the phases to, so a restart that turns them goes "
            "unnoticed. Let some of the signal reach the receive antennas directly.",
        )
    asked, read = settings_of(experiment), settings_of(session.experiment)
    read_back = {key: value for key, value in read.items() if value != asked[key]}
    return replace(calibration, settings=asked, settings_read_back=read_back)


def _first_step(reference: Reference) -> str:
    bearing = f"{reference.azimuth_deg:g}°"
    if reference.kind == "reflector":
        return "Take the reflector away, and leave the room empty and still."
    if reference.kind == "mover":
        start = "" if reference.range_m is None else f", starting {reference.range_m:g} m away"
        return f"Walk steadily to and fro on the line at {bearing} from the array{start}. Be alone."
    antenna = f"the transmit antenna at {bearing}, in clear view of the array."
    if reference.azimuth_deg:
        return f"Put {antenna}"
    return (
        "Connect TX through at least 30 dB of attenuation and a splitter to every RX, "
        f"or put {antenna}"
    )


@dataclass(frozen=True)
class _Bench:
    session: Session
    frames: Frames
    staging: Staging | None
    prompt: Callable[[str], None] | None

    @property
    def unattended(self) -> bool:
        return not self.staging and not self.prompt

    def change(self, *, to_room: bool, instruction: str | None = None) -> None:
        if self.staging and isinstance(self.session.radio, SimulatedRadio):
            self.session.radio.stage(self.staging.room if to_room else self.staging.reference)
        elif self.prompt and instruction:
            self.prompt(instruction)


def _direct(bench: _Bench, reference: Reference) -> Calibration:
    frames = bench.frames
    frames.begin("direct-path")
    taken = frames.until_change(_FRAMES, _REWIRED) if bench.unattended else frames.take(_FRAMES)
    calibration = measure_direct(
        _cubes(taken), azimuth_deg=reference.azimuth_deg, range_m=reference.range_m
    )
    latency_s = _latency_s(taken)
    bench.change(
        to_room=True,
        instruction="Put every antenna and cable where it will stay, and leave the room still. "
        "The transmitter is on.",
    )
    frames.begin(None, latency_s)
    room = frames.once_steady(2, _REWIRED) if bench.unattended else frames.take(2)
    calibration = with_signature(calibration, _cubes(room))
    if calibration.signature_is_reference and not bench.staging:
        calibration = warned(
            calibration,
            "The stored static scene is the reference alone. If that was a splitter, frames "
            "through the antennas will be flagged calibration-stale: calibrate again, and "
            "reconnect them when asked.",
        )
    if room[0].direct_path and reference.range_m is not None:
        # Range zero is the room's own direct path, which the stated range may not describe.
        room_latency_s = _latency_s(room)
        if latency_s is not None and room_latency_s is not None:
            later_m = (room_latency_s - latency_s) * SPEED_OF_LIGHT_MPS / 2
            calibration = replace(calibration, range_offset_m=calibration.range_offset_m + later_m)
        elif not same_scene(taken[0].cube, room[0].cube, 30 * _REWIRED):
            calibration = warned(
                replace(
                    calibration, range_offset_m=0.0, reference=replace(reference, range_m=None)
                ),
                "The range was not used: the reference is gone, and the radio has no time base "
                "to carry its range over. Use a reflector to set the range offset.",
            )
    return _placed(bench, calibration, room, latency_s)


def _reflector(bench: _Bench, reference: Reference) -> Calibration:
    frames = bench.frames
    bench.change(to_room=True)
    latency_s = _begin(bench, reference)
    empty = frames.until_change(_FRAMES, _REFLECTOR) if bench.unattended else frames.take(_FRAMES)
    away = "" if reference.range_m is None else f", {reference.range_m:g} m away"
    bench.change(
        to_room=False,
        instruction=f"Put the reflector at {reference.azimuth_deg:g}°{away}, change nothing else, "
        "and stand as you stood before.",
    )
    if not bench.unattended:
        taken = frames.take(_FRAMES)
    elif not (taken := frames.once_steady(_FRAMES, _REFLECTOR, unlike=empty[0])):
        raise InputError(
            "The reference is too weak, or never came: the room stayed as it was in the first "
            "frame. Start with the room empty, and bring the reflector in afterwards."
        )
    calibration = measure_reflector(
        _cubes(empty), _cubes(taken), azimuth_deg=reference.azimuth_deg, range_m=reference.range_m
    )
    return _placed(bench, calibration, empty, latency_s)


def _mover(bench: _Bench, reference: Reference) -> Calibration:
    latency_s = _begin(bench, reference)
    taken: list[Taken] = []
    for count in _MOVER_FRAMES:
        taken += bench.frames.take(count - len(taken))
        try:
            calibration = measure_mover(
                _cubes(taken),
                azimuth_deg=reference.azimuth_deg,
                range_m=reference.range_m,
                times_s=[frame.time_s for frame in taken],
            )
        except InputError:
            if count == _MOVER_FRAMES[-1]:
                raise
            continue  # the walker may not have started yet, or may come closer
        if calibration.quality and calibration.quality.phase_std_deg <= _GOOD_PHASE_DEG:
            break
    return _placed(bench, calibration, taken, latency_s)


def _begin(bench: _Bench, reference: Reference) -> float | None:
    """Where the time base is to give range zero, keep the echoes inside the cyclic prefix."""
    latency_s = None
    if (
        reference.range_m is not None
        and bench.session.experiment.estimate.range_zero == "time-base"
    ):
        latency_s = bench.frames.rough_latency_s()
    bench.frames.begin(None, latency_s)
    return latency_s


def _placed(
    bench: _Bench, calibration: Calibration, room: list[Taken], latency_s: float | None = None
) -> Calibration:
    """With range zero's place on the time base. `latency_s` is where `room` was taken, if known."""
    if room[0].direct_path:
        zeroed = _zeroed(calibration, bench.session.experiment.frame)
        return replace(zeroed, latency_s=_latency_s(room))
    if latency_s is None and calibration.reference.range_m is None:
        return warned(
            calibration,
            "Range zero is the radio's time base, whose latency adds to every range. Give the "
            "reference's range to measure it.",
        )
    # As a latency, the offset also keeps the receiver's windows on the echoes.
    offset_m, signature = calibration.range_offset_m, calibration.signature
    if signature is not None:
        signature = signature * band_of(calibration.grid).echo(offset_m)
    latency_s = (latency_s or 0.0) - 2 * offset_m / SPEED_OF_LIGHT_MPS
    return replace(calibration, signature=signature, latency_s=latency_s, range_offset_m=0.0)


def _zeroed(calibration: Calibration, frame: Frame) -> Calibration:
    """Find the direct path again without the filters' ripple, whose early echo can pass for it."""
    signature = calibration.signature
    if signature is None or calibration.reference.range_m is not None:
        return calibration
    noise = float(band_of(calibration.grid).noise_variance(signature).mean())
    if (path := direct_delay(signature, noise, frame)) is None:
        return calibration
    seen_m = path[0] / frame.sample_rate_hz * SPEED_OF_LIGHT_MPS / 2
    return replace(calibration, range_offset_m=-seen_m)


def _cubes(taken: list[Taken]) -> list[Cube]:
    return [frame.cube for frame in taken]


def _latency_s(taken: list[Taken]) -> float | None:
    known = [frame.latency_s for frame in taken if frame.latency_s is not None]
    return median(known) if known else None
