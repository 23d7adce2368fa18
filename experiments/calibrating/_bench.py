"""Where a calibration's frames come from, and how the scene before the array is changed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from calibration import Reference
from experiments.calibrating._frames import Frames, Taken
from experiments.calibrating._staging import stage
from experiments.experiment import Experiment
from radio import SimulatedRadio
from testbed import InputError

FRAMES = 3  # of a still scene: enough to show a scatter
# The least change of the static scene, in energy, that counts as each. Chosen on the simulator.
REWIRED, REFLECTOR = 1e-3, 1e-6

Prompt = Callable[[str], None]
OnWalk = Callable[[float, float], None]


@dataclass
class Bench:
    """A radio with nobody at it, so that a change of scene is read from the frames."""

    frames: Frames
    references: Sequence[Reference]

    is_staged = is_attended = False
    may_restart = False

    def turn_to(self, step: int) -> None:
        """Have the splitter, the TX antenna or the walker of that bearing in place."""

    def ask_again(self, step: int, refusal: InputError) -> bool:
        """Whether a refused walk will be walked again, so that those before it are not lost."""
        return False

    def direct(self) -> list[Taken]:
        return self.frames.until_change(FRAMES, REWIRED)

    def antennas(self) -> list[Taken]:
        """The room after a direct reference, with every antenna in place."""
        return self.frames.once_steady(2, REWIRED)

    def clear(self) -> None:
        """Have the room empty."""

    def empty(self, step: int) -> list[Taken] | None:
        """The room without the reflector, or None if that of the step before still serves."""
        return self.frames.until_change(FRAMES, REFLECTOR)

    def reflector(self, step: int, empty: Taken) -> list[Taken]:
        if taken := self.frames.once_steady(FRAMES, REFLECTOR, unlike=empty):
            return taken
        raise never_came()


@dataclass
class Attended(Bench):
    """A person follows each instruction. The first was given before the radio was opened."""

    prompt: Prompt
    retries: int

    is_attended = True

    def ask_again(self, step: int, refusal: InputError) -> bool:
        if not (step and self.retries):
            return False
        self.retries -= 1
        self.prompt(f"{refusal}\nOnce more: {instruction(self.references[step], alone=False)}")
        return True

    def turn_to(self, step: int) -> None:
        if step:
            self.prompt(instruction(self.references[step], alone=False))

    def direct(self) -> list[Taken]:
        return self.frames.take(FRAMES)

    def antennas(self) -> list[Taken]:
        self.prompt(
            "Put every antenna and cable where it will stay, and leave the room still. "
            "The transmitter is on."
        )
        return self.frames.take(2)

    def empty(self, step: int) -> list[Taken] | None:
        return None if step else self.frames.take(FRAMES)

    def reflector(self, step: int, empty: Taken) -> list[Taken]:
        reference = self.references[step]
        away = "" if reference.range_m is None else f", {reference.range_m:g} m away"
        self.prompt(
            f"Put the reflector at {reference.azimuth_deg:g}°{away}, change nothing else, "
            "and stand as you stood before."
        )
        return self.frames.take(FRAMES)


@dataclass
class Staged(Bench):
    """The simulated radio, which was opened on the first reference."""

    radio: SimulatedRadio
    experiment: Experiment

    is_staged = True

    def turn_to(self, step: int) -> None:
        if step:
            self.radio.stage(stage(self.experiment, self.references[step]).reference)

    def direct(self) -> list[Taken]:
        return self.frames.take(FRAMES)

    def antennas(self) -> list[Taken]:
        self.clear()
        return self.frames.take(2)

    def clear(self, step: int = 0) -> None:
        self.radio.stage(stage(self.experiment, self.references[step]).room)

    def empty(self, step: int) -> list[Taken] | None:
        self.clear(step)  # a reflector of the file's own is part of the other bearings' room
        return self.frames.take(FRAMES)

    def reflector(self, step: int, empty: Taken) -> list[Taken]:
        self.radio.stage(stage(self.experiment, self.references[step]).reference)
        return self.frames.take(FRAMES)


def instruction(reference: Reference, *, alone: bool) -> str:
    """What to do first at a bearing. `alone` says that there is no other bearing."""
    bearing = f"{reference.azimuth_deg:g}°"
    if reference.kind == "reflector":
        return "Take the reflector away, and leave the room empty and still."
    if reference.kind == "mover":
        start = "" if reference.range_m is None else f", starting {reference.range_m:g} m away"
        return (
            f"Walk steadily to and fro on the line at {bearing} from the array{start}. About 1.2 "
            "to 3 m will do. Be alone."
        )
    antenna = f"the transmit antenna at {bearing}, in clear view of the array."
    if reference.azimuth_deg or not alone:
        return f"Put {antenna}"
    return (
        "Connect TX through at least 30 dB of attenuation and a splitter to every RX, "
        f"or put {antenna}"
    )


def never_came() -> InputError:
    return InputError(
        "The reference is too weak, or never came: the room stayed as it was in the first "
        "frame. Start with the room empty, and bring the reflector in afterwards."
    )
