"""`isac estimate`: the targets in a cube file."""

from pathlib import Path
from typing import Annotated

import typer

from experiments.commands import _options


def estimate(
    cube: Annotated[Path, typer.Argument(metavar="CUBE", help="A .npz or MATLAB .mat file.")],
    method: _options.Method = "ml",
    targets: _options.Targets = None,
    remove_static: _options.RemoveStatic = False,
    false_alarm: Annotated[
        float, typer.Option(metavar="P", help="The chance that pure noise gives a target.")
    ] = 1e-3,
    subarray: Annotated[
        tuple[int, int, int] | None,
        typer.Option(metavar="L N M", help="The subspace methods' smoothing sizes."),
    ] = None,
    from_radio: Annotated[
        bool,
        typer.Option(
            "--from-radio",
            help="Do as a run does: follow the wander, and hide strong echoes' misfit.",
        ),
    ] = False,
    group: _options.Group = False,
    as_json: _options.Json = False,
) -> None:
    """Estimate the targets in a cube file."""
    import testbed
    from experiments._console import say
    from experiments._methods import resolve_method
    from experiments._mixups import Kind, expecting
    from experiments._printing import Printer, print_targets
    from experiments.pipeline import radio_options
    from experiments.result import FrameResult
    from testbed._checks import check_span
    from testbed._limits import MAX_TARGETS
    from testbed.grouping import group_targets

    estimator = resolve_method(method or "ml")
    check_span("--targets", targets, 0, MAX_TARGETS)
    with expecting(Kind.CUBE, cube):
        loaded = testbed.load_cube(cube)
    found = testbed.estimate(
        loaded,
        estimator,
        n_targets=targets,
        false_alarm=false_alarm,
        remove_static=bool(remove_static),
        subarray=subarray,
        **(radio_options(True, bool(remove_static)) if from_radio else {}),
    )
    listed = group_targets(found.targets, loaded.grid) if group else found.targets
    for note in found.notes:
        say(note)
    if as_json:
        Printer(as_json=True).show(FrameResult(frame=0, time_s=0.0, flags=(), targets=listed))
    else:
        print_targets(listed)
