"""What `isac calibrate` asks, prints and draws."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from itertools import chain, count
from pathlib import Path

from rich.table import Table

from calibration import Calibration
from calibration.plots import plot_gain, plot_phase
from experiments._console import out, say, warn
from testbed import InputError
from testbed._files import create


def prompter(*, yes: bool, delay_s: float) -> Callable[[str], None] | None:
    """How each instruction reaches the bench, or None if nobody is there."""

    def prompt(instruction: str) -> None:
        say(instruction if yes else f"{instruction} Then press Enter.", "bold")
        if not yes and not (sys.stdin and sys.stdin.readline()):
            raise InputError("Nobody pressed Enter: the input is closed. Add --yes to go unasked.")
        if delay_s:
            say(f"Measuring in {delay_s:g} s.")
            time.sleep(delay_s)

    return None if yes and not delay_s else prompt


def show(calibration: Calibration) -> None:
    facts = Table.grid(padding=(0, 2))
    for label, text in calibration.summary():
        if label == "Warning":
            warn(text)
        else:
            facts.add_row(label, text)
    channels = Table(box=None, pad_edge=False)
    for heading in ("Antenna", "Gain (dB)", "Phase (°)", "Delay (ns)"):
        channels.add_column(heading, justify="right")
    rows = zip(calibration.gain_db, calibration.phase_deg, calibration.delay_s, strict=True)
    for index, (gain_db, phase_deg, delay_s) in enumerate(rows):
        channels.add_row(
            str(index), f"{gain_db:z.2f}", f"{phase_deg:z.1f}", f"{delay_s * 1e9:z.2f}"
        )
    out.print(facts, "", channels)


def draw(calibration: Calibration, beside: Path) -> Path:
    """Save the picture under the file's name, or the next that is free."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 5), layout="constrained")
    upper, lower = figure.subplots(2, sharex=True)
    plot_phase(upper, calibration)
    plot_gain(lower, calibration)
    upper.set(xlabel="", title=f"Reference: {calibration.summary()[0][1]}")
    stems = chain([beside.stem], (f"{beside.stem}-{number}" for number in count(2)))
    paths = (beside.with_name(f"{stem}.png") for stem in stems)
    path = next(path for path in paths if not path.exists() and not path.is_symlink())
    with create(path) as file:
        figure.savefig(file, format="png", dpi=100)
    return path
