"""`isac sweep`: a Monte Carlo study."""

from pathlib import Path
from typing import Annotated

import typer


def sweep(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="An experiment file, with or without a [sweep] table. "
            "A sweep's folder shows what it holds so far.",
        ),
    ],
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,...",
            help="An experiment's dotted key, or snr_db, antennas, source or calibration, "
            "and the values to try. Repeat it for more keys.",
        ),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A built-in method, or your own as module:function. Repeat it for more. "
            "They add to sweep.methods.",
        ),
    ] = None,
    detector: Annotated[
        list[str] | None,
        typer.Option(metavar="MODULE:NAME", help="Your detector, beside ours. Repeatable."),
    ] = None,
    tracker: Annotated[
        list[str] | None,
        typer.Option(metavar="MODULE:NAME", help="Your tracker, beside ours. Repeatable."),
    ] = None,
    trials: Annotated[
        int | None, typer.Option(metavar="N", help="Trials at each point. [default: 100]")
    ] = None,
    source: Annotated[
        str | None,
        typer.Option(
            metavar="synthetic|radio",
            help="Cubes from the model, or through the simulated radio. "
            "[default: synthetic, unless the experiment or a calibration needs the radio]",
        ),
    ] = None,
    calibration: Annotated[
        str | None,
        typer.Option(metavar="HOW", help="none, direct, reflector, mover or a calibration file."),
    ] = None,
    frames: Annotated[
        int | None,
        typer.Option(metavar="N", help="Frames in a trial, with estimate.objects. [default: 20]"),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="Fixes the noise. [default: 0]")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="A new folder, or this sweep's own to resume it. [default: FILE's name-sweep]",
        ),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes. [default: one a core]")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask cluster to run on instead.")
    ] = None,
) -> None:
    """Compare methods by Monte Carlo trials while settings vary."""
    from experiments import sweeps
    from experiments._config.methods import resolve_method
    from experiments._console.terminal import say, warn
    from experiments.sweeps.progress import trial_progress
    from experiments.sweeps.summary import show
    from experiments.sweeps.vary import parse_options
    from testbed import InputError

    if file.is_dir():
        study = sweeps.load_study(file)
        running = (vary, method, trials, source, calibration, frames, seed, out, workers, scheduler)
        if any(option is not None for option in (*running, detector, tracker)):
            raise InputError(
                f"{file} is a folder of results, and takes no options. "
                f"To resume it, give the sweep's file with --out {file}."
            )
        study.save(file)
        show(study, file)
        return

    folder = out or Path(f"{file.stem}-sweep")
    methods = [sweeps.Method(name, resolve_method(name)) for name in method or ()]
    try:
        with trial_progress("Sweep") as progress:
            study = sweeps.sweep(
                file,
                vary=parse_options(vary or ()),
                methods=methods,
                detector=detector,
                tracker=tracker,
                trials=trials,
                source=source,
                calibration=calibration,
                frames=frames,
                seed=seed,
                out=folder,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
                warn=warn,
            )
    except KeyboardInterrupt:
        say(f"Stopped. Finished trials are kept in {folder}, and the same command resumes.")
        raise typer.Exit(130) from None
    show(study, folder)
