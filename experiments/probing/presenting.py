"""What `isac probe` asks, prints and draws."""

from __future__ import annotations

import os
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

from experiments._console.terminal import out, say
from experiments._output.naming import unused_file
from experiments.experiment import Experiment
from experiments.probing._bench import START_BACKOFF_DB
from experiments.probing._probe import check_transmits
from experiments.probing._result import FAIL, OK, SKIP, WARN, Probe
from experiments.session import check_emission
from radio.hardware.address import checked_address
from radio.hardware.base import quantity
from testbed import InputError
from testbed.support.files import create

_STYLES = {OK: None, WARN: "yellow", FAIL: "red", SKIP: "dim"}
_READ_BACK = (
    "carrier_hz",
    "tune_hz",
    "sample_rate_hz",
    "bandwidth_hz",
    "rx_gain_db",
    "tx_attenuation_db",
)
_INDENT = 19  # the status and the longest name


def ask(experiment: Experiment) -> None:
    """Go on only after a yes. Nothing is asked of a radio that does not radiate."""
    settings = experiment.radio
    check_transmits(settings)
    if settings.capabilities.opener is None:
        return
    checked_address(settings)
    check_emission(experiment)
    carrier = quantity("carrier_hz", settings.carrier_hz)
    say(
        f"The probe will transmit for some seconds at {carrier}, "
        f"{experiment.frame.bandwidth_hz / 1e6:.3g} MHz wide. It starts up to "
        f"{START_BACKOFF_DB:g} dB below your power, and stops at tx_attenuation_db = "
        f"{settings.tx_attenuation_db:g}.\n"
        "TX needs an antenna or a load, and a cable from TX to RX needs a 30 dB attenuator."
    )
    say("Transmit? [y/N]", "bold")
    answer = sys.stdin.readline() if sys.stdin else ""
    if answer.strip().lower() not in ("y", "yes"):
        why = "The answer was not yes" if answer else "The input is closed"
        raise InputError(f"{why}, so nothing was transmitted. Answer y, or add --yes.")


def show(found: Probe) -> None:
    radio = found.settings["radio"]
    read_back = [
        f"{key} {quantity(key, radio[key])}" for key in _READ_BACK if radio[key] is not None
    ]
    read_back += [f"rx_channels {list(radio['rx_channels'])}", f"tx_channel {radio['tx_channel']}"]
    read_back += [f"{key} {radio[key]}" for key in ("wire_format", "clock_source") if radio[key]]
    _row("", "versions", ", ".join(f"{name} {text}" for name, text in found.versions.items()))
    _row("", "read back", ", ".join(read_back))
    for check in found.checks:
        _row(check.status, check.name, check.text)
        if check.cure:
            _row("", "", check.cure)


def _row(status: str, name: str, text: str) -> None:
    """Folded for a terminal, and one line in a log, where it is searched."""
    label = f"{status.upper() if status == FAIL else status:<6}{name}".ljust(_INDENT)
    text = "".join(c if c.isprintable() else " " for c in text)  # a board names itself
    lines = textwrap.wrap(text, max(40, out.width - _INDENT)) if out.is_terminal else [text]
    out.print(label + f"\n{' ' * _INDENT}".join(lines), style=_STYLES.get(status), soft_wrap=True)


def draw(found: Probe, beside: Path) -> Path:
    """Save the picture under the file's name, or the next that is free."""
    path = unused_file(beside.with_suffix(".png"))
    with create(path) as file:
        found.plot().savefig(file, format="png", dpi=100)
    return path


def next_step(found: Probe, file: Path, calibration: Path | None) -> str:
    """The verdict, ending with the command to type."""
    failed = [check.name for check in found.checks if check.status == FAIL]
    if failed:
        lead, words = f"Failed: {', '.join(failed)}. Cure that, and then:", ["probe", file]
    elif calibration is not None:
        lead, words = "Passed. Next:", ["run", file, "--calibration", calibration]
    elif len(found.settings["radio"]["rx_channels"]) == 1:
        lead, words = "Passed. One receiver needs no calibration. Next:", ["run", file]
    else:
        lead = "Passed. Next, calibrate while one person walks straight toward the array:"
        words = ["calibrate", file, "--reference", "mover", "--azimuth", "0", "--delay", "5"]
        words += ["--out", unused_file(Path("cal.json"))]
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return f"{lead}\n{join(['isac', *map(str, words)])}"
