"""`isac waveform`: the transmit samples, for any other radio to play."""

from pathlib import Path
from typing import Annotated

import typer

from experiments.commands import _options


def waveform(
    file: _options.ExperimentFile,
    out: Annotated[
        Path,
        typer.Option(
            metavar="PATH",
            help="SigMF, unless it ends in .npy, .mat, or .cf32 or .ci16 for raw I/Q.",
        ),
    ],
) -> None:
    """Export the transmit samples, for any other radio to play."""
    from experiments._console import say
    from experiments._waveform_file import save_waveform
    from experiments.experiment_file import load_experiment

    experiment = load_experiment(file)
    written = save_waveform(out / file.stem if out.is_dir() else out, experiment)
    frame, radio = experiment.frame, experiment.radio
    say(
        f"Wrote {written}: {frame.length:,} samples, with full scale at 1.\n"
        f"Play them in a loop at {radio.sample_rate_hz / 1e6:g} MS/s and "
        f"{radio.lo_hz / 1e6:g} MHz, and record at least {frame.capture_length:,} samples on each "
        "channel as SigMF.\n"
        "`isac replay RECORDING --experiment FILE` then processes them."
    )
