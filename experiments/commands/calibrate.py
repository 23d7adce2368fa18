"""`isac calibrate`: measure the array against a reference."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from experiments.commands import _options

_RETRIES = 3  # chosen: after that many refused walks the fault is not the walker's


def calibrate(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The experiment file.")],
    reference: Annotated[
        str,
        typer.Option(
            metavar="direct|reflector|mover",
            help="A splitter or the TX antenna; a reflector, after the empty room; or a walker.",
        ),
    ],
    out: Annotated[
        Path, typer.Option(metavar="CAL", help="The new JSON file. A picture goes beside it.")
    ],
    azimuth: Annotated[
        list[float] | None,
        typer.Option(
            metavar="DEG",
            help="The reference's bearing. If left out, you are asked for 0. Repeat it, as at -35, "
            "0 and 35, to correct the antennas' coupling too.",
        ),
    ] = None,
    range_m: Annotated[
        float | None,
        typer.Option(
            "--range",
            metavar="M",
            help="The range that the reference should read, which sets the range offset.",
        ),
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Do not wait for Enter.")] = False,
    delay: Annotated[
        float, typer.Option(metavar="S", help="Wait this long before each step, to get in place.")
    ] = 0.0,
    recordings: Annotated[
        list[Path] | None,
        typer.Option(
            "--from",
            metavar="RUN",
            help="Use a recording, and open no radio. Give one for each --azimuth.",
        ),
    ] = None,
    empty: Annotated[
        Path | None,
        typer.Option(metavar="RUN", help="With --from: the room without the reflector."),
    ] = None,
    symbols: _options.Symbols = None,
) -> None:
    """Measure each channel's gain, phase and delay. Without --from, this transmits."""
    from experiments import calibrating
    from experiments._console.terminal import say
    from experiments._output.places import check_free
    from experiments.calibrating.presenting import Meter, draw, prompter, show
    from experiments.calibrating.recordings import calibrate_from
    from experiments.experiment_file import load_experiment
    from testbed import InputError
    from testbed.support.checks import check_span

    for bearing in azimuth or ():
        check_span("--azimuth", bearing, -90, 90)
    check_span("--range", range_m, 0, 1e5)
    check_span("--delay", delay, 0, 3600)
    if empty and not recordings:
        raise InputError("--empty goes with --from. Live, the empty room is the first step.")
    if symbols is not None and not recordings:
        raise InputError("--symbols goes with --from and a cube file.")
    if delay and recordings:
        raise InputError("--delay is for a live calibration. Leave it out with --from.")
    experiment = load_experiment(file)
    check_free(out)
    with Meter() as meter:
        if recordings:
            calibration = calibrate_from(
                experiment,
                recordings,
                reference=reference,
                azimuth_deg=azimuth or None,
                range_m=range_m,
                empty=empty,
                symbols=symbols,
                on_frame=meter.frame,
                on_walk=meter.walk,
            )
        else:
            calibration = calibrating.calibrate(
                experiment,
                reference=reference,
                azimuth_deg=azimuth or None,
                range_m=range_m,
                prompt=prompter(yes=yes, delay_s=delay, before=meter.clear),
                retries=_RETRIES if sys.stdin and sys.stdin.isatty() else 0,
                on_frame=meter.frame,
                on_walk=meter.walk,
            )
    calibration.save(out)
    show(calibration)
    say(f"Wrote {out} and {draw(calibration, out)}.")
