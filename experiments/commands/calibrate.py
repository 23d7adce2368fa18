"""`isac calibrate`: measure the array against a reference."""

from pathlib import Path
from typing import Annotated

import typer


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
        float, typer.Option(metavar="DEG", help="The reference's bearing; 0 for a splitter.")
    ] = 0.0,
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
) -> None:
    """Measure each channel's gain, phase and delay. This transmits."""
    from experiments import calibrating
    from experiments._console import progress, say
    from experiments._outputs import check_free
    from experiments.calibrating._presenting import draw, prompter, show
    from experiments.experiment_file import load_experiment
    from testbed._checks import check_span

    check_span("--azimuth", azimuth, -90, 90)
    check_span("--range", range_m, 0, 1e5)
    check_span("--delay", delay, 0, 3600)
    experiment = load_experiment(file)
    check_free(out)
    prompt = prompter(yes=yes, delay_s=delay)
    with progress("Calibrating", None) as advance:
        calibration = calibrating.calibrate(
            experiment,
            reference=reference,
            azimuth_deg=azimuth,
            range_m=range_m,
            prompt=prompt,
            on_frame=advance,
        )
    calibration.save(out)
    show(calibration)
    say(f"Wrote {out} and {draw(calibration, out)}.")
