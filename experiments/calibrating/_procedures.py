"""The steps of each calibration, from opening the radio to closing it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np

from calibration import (
    Calibration,
    Reference,
    fit_array,
    measure_direct,
    measure_reflector,
    same_scene,
    warned,
    with_signature,
)
from experiments._parallel.threads import one_blas_thread
from experiments.calibrating._bearing import direct_bearing_deg
from experiments.calibrating._bench import (
    REWIRED,
    Attended,
    Bench,
    OnWalk,
    Prompt,
    Staged,
    instruction,
)
from experiments.calibrating._frames import Frames, Taken
from experiments.calibrating._range_zero import begin, latency_of, placed
from experiments.calibrating._settings import settings_of
from experiments.calibrating._staging import stage
from experiments.calibrating._walking import walk
from experiments.experiment import Experiment
from experiments.experiment_file import as_experiment
from experiments.session import Session, check_emission
from radio import Radio, SimulatedRadio
from testbed import Cube, InputError
from testbed.grid import SPEED_OF_LIGHT_MPS
from testbed.support.checks import check_count
from testbed.support.files import PathLike


def calibrate(
    experiment: Experiment | PathLike,
    *,
    reference: str,
    azimuth_deg: float | Sequence[float] | None = None,
    range_m: float | None = None,
    prompt: Prompt | None = None,
    on_frame: Callable[[], None] | None = None,
    on_walk: OnWalk | None = None,
    radio: Radio | None = None,
    retries: int = 0,
) -> Calibration:
    """Transmit, and measure the array on a reference. The simulator stages that itself.

    Args:
        experiment: The one that later runs will use.
        reference: `"direct"`, `"reflector"` or `"mover"`.
        azimuth_deg: Its bearing. With several, in the order of measuring, the coupling is fitted.
            If None, `prompt` asks for 0°. With no prompt, only a splitter's is known, or that of
            a TX antenna that stays at `array.tx_position_m`, well in front of the array.
        range_m: What it should read at the first bearing, which sets the range offset.
        prompt: Is given each instruction for the bench, and returns once it has been followed.
            Without one, a change of scene is read from the frames, and there is one bearing.
        on_frame: Called after each capture.
        on_walk: Called during a walk with its bearing, and with how much is done, from 0 to 1.
        radio: An open one of your own, in place of the experiment's. It is closed at the end.
        retries: How often, in all, `prompt` may ask again for a refused walk after the first.

    Returns:
        The calibration.
    """
    with ExitStack() as stack:
        if radio is not None:
            stack.callback(radio.close)
        experiment = opened = as_experiment(experiment)
        staged = radio is None and experiment.radio.capabilities.plays_scene
        references = references_of(reference, azimuth_deg, range_m, told=staged or bool(prompt))
        check_count("retries", retries, 0)
        if references[0].kind == "mover" and experiment.waveform.symbols < 8:
            raise InputError(
                "A mover needs waveform.symbols of at least 8 to be told from the room."
            )
        if radio is None:
            check_emission(experiment)  # before anybody is asked to get ready
        if staged:
            opened = replace(experiment, scene=stage(experiment, references[0]).reference)
        elif prompt:
            prompt(instruction(references[0], alone=len(references) == 1))
        elif len(references) > 1:
            raise InputError(
                "With several bearings, somebody must be told when to go to the next. Leave out "
                "--yes, or add --delay. In Python, give a prompt."
            )
        session = stack.enter_context(Session(opened, radio))
        frames = Frames(replace(experiment, radio=session.experiment.radio), on_frame)
        frames.play(iter(session.capture, None))
        bench = (
            Attended(frames, references, prompt, retries) if prompt else Bench(frames, references)
        )
        if staged and isinstance(session.radio, SimulatedRadio):
            bench = Staged(frames, references, session.radio, experiment)
        calibration = measure(bench, on_walk, stated=azimuth_deg is not None)
    may_turn = not staged or experiment.scene.front_end.restart_phases
    return stamped(calibration, experiment, session.experiment, may_turn=may_turn)


def references_of(
    kind: str, azimuth_deg: float | Sequence[float] | None, range_m: float | None, *, told: bool
) -> list[Reference]:
    """`told` says that whoever places the reference is told the bearing, so 0° may be chosen."""
    if azimuth_deg is None:
        kind, azimuth_deg = Reference(kind=kind).kind, 0.0
        if kind != "direct" and not told:
            raise InputError(
                f"The {kind}'s bearing cannot be measured, and every later azimuth depends on it. "
                "State it, as in --azimuth 0 for straight ahead."
            )
    references = [
        Reference(kind=kind, azimuth_deg=azimuth, range_m=None if step else range_m)
        for step, azimuth in enumerate(np.ravel(azimuth_deg).tolist())
    ]
    if not references:
        raise InputError("azimuth_deg is empty. Give at least one bearing.")
    return references


def measure(bench: Bench, on_walk: OnWalk | None, *, stated: bool) -> Calibration:
    """`stated` says whether the user gave the bearings."""
    with one_blas_thread:
        if bench.references[0].kind == "mover":
            return _mover(bench, on_walk)
        return _direct(bench, stated) if bench.references[0].kind == "direct" else _reflector(bench)


def stamped(
    calibration: Calibration, asked: Experiment, read: Experiment, *, may_turn: bool
) -> Calibration:
    """With the settings that it is valid for, as they were asked for and as they were read back."""
    if calibration.signature is None and may_turn:
        calibration = warned(
            calibration,
            "There is no static scene to hold the phases to, so a restart that turns them goes "
            "unnoticed. Let some of the signal reach the receive antennas directly.",
        )
    settings = settings_of(asked)
    read_back = {key: value for key, value in settings_of(read).items() if value != settings[key]}
    return replace(calibration, settings=settings, settings_read_back=read_back)


@contextmanager
def _at(bench: Bench, reference: Reference) -> Iterator[None]:
    """Say in a refusal which of several bearings or recordings it is about."""
    try:
        yield
    except InputError as error:
        if bench.frames.recording:
            raise InputError(f"{bench.frames.recording}: {error}") from None
        if len(bench.references) > 1:
            raise InputError(f"At {reference.azimuth_deg:g}°: {error}") from None
        raise


def _direct(bench: Bench, is_stated: bool) -> Calibration:
    frames, reference, each, takes = bench.frames, bench.references[0], [], []
    frames.begin("direct-path")
    for step, stated in enumerate(bench.references):
        with _at(bench, stated):
            bench.turn_to(step)
            takes.append(bench.direct())
            cubes = _cubes(takes[-1])
            each.append(
                measure_direct(cubes, azimuth_deg=stated.azimuth_deg, range_m=stated.range_m)
            )
    taken, latency_s = takes[0], latency_of(takes[0])
    calibration = fit_array(each)
    frames.begin(None, latency_s)
    room = bench.antennas()
    calibration = with_signature(calibration, _cubes(room))
    if not is_stated and (bearing_deg := direct_bearing_deg(bench, calibration, taken, room)):
        found = measure_direct(_cubes(taken), azimuth_deg=bearing_deg, range_m=reference.range_m)
        calibration, reference = with_signature(found, _cubes(room)), found.reference
    if calibration.signature_is_reference and not bench.is_staged:
        calibration = warned(
            calibration,
            "The stored static scene is the reference alone. If that was a splitter, frames "
            "through the antennas will be flagged calibration-stale: calibrate again, and "
            "reconnect them when asked.",
        )
    if reference.azimuth_deg and reference.range_m is None and not room[0].direct_path:
        if not (bench.is_staged or same_scene(taken[0].cube, room[0].cube, 30 * REWIRED)):
            raise InputError(
                "The radio hears no direct path once the antennas are in place, so range zero "
                "comes from the reference. Give half the TX antenna's distance with --range."
            )
    elif room[0].direct_path and reference.range_m is not None:
        # Range zero is the room's own direct path, which the stated range may not describe.
        room_latency_s = latency_of(room)
        if latency_s is not None and room_latency_s is not None:
            later_m = (room_latency_s - latency_s) * SPEED_OF_LIGHT_MPS / 2
            calibration = replace(calibration, range_offset_m=calibration.range_offset_m + later_m)
        elif not same_scene(taken[0].cube, room[0].cube, 30 * REWIRED):
            calibration = warned(
                replace(
                    calibration, range_offset_m=0.0, reference=replace(reference, range_m=None)
                ),
                "The range was not used: the reference is gone, and the radio has no time base "
                "to carry its range over. Use a reflector to set the range offset.",
            )
    return placed(bench, calibration, room, latency_s)


def _reflector(bench: Bench) -> Calibration:
    bench.clear()
    latency_s, each = begin(bench), []
    rooms: list[list[Taken]] = []
    for step, stated in enumerate(bench.references):
        with _at(bench, stated):
            rooms.append(bench.empty(step) or rooms[-1])
            found = measure_reflector(
                _cubes(rooms[-1]),
                _cubes(bench.reflector(step, rooms[-1][0])),
                azimuth_deg=stated.azimuth_deg,
                range_m=stated.range_m,
                restarted=bench.may_restart,
            )
            each.append(found)
    return placed(bench, _joined(bench, each), rooms[0], latency_s)


def _mover(bench: Bench, on_walk: OnWalk | None) -> Calibration:
    latency_s = begin(bench)
    walks: list[tuple[Calibration, list[Taken]]] = []
    for step, stated in enumerate(bench.references):
        with _at(bench, stated):
            if step:
                bench.turn_to(step)
            while len(walks) == step:
                try:
                    walks.append(walk(bench, stated, on_walk))
                except InputError as error:
                    if not bench.ask_again(step, error):
                        raise
    return placed(bench, _joined(bench, [found for found, _ in walks]), walks[0][1], latency_s)


def _joined(bench: Bench, each: list[Calibration]) -> Calibration:
    joined = fit_array(each)
    if bench.frames.is_recorded and len(each) > 1 and any(c.signature is None for c in each):
        return warned(
            joined,
            "The recordings share no static scene, so they were taken to have the same phases. "
            "If the radio was restarted between them, the calibration is wrong.",
        )
    return joined


def _cubes(taken: list[Taken]) -> list[Cube]:
    return [frame.cube for frame in taken]
