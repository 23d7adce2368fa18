"""`isac estimate`: the targets in a cube file."""

from pathlib import Path
from typing import Annotated

import typer

from experiments.commands import _options

_JUDGED_SYMBOLS = 64  # chosen: a frame's worth, over which a real channel holds still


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
            help="Do as a run does: follow phase noise, and hide strong echoes' mismatch.",
        ),
    ] = False,
    group: _options.Group = False,
    as_json: _options.Json = False,
) -> None:
    """Estimate the targets in a cube file."""
    import testbed
    from experiments._config.methods import resolve_method
    from experiments._config.mixups import Kind, expecting
    from experiments._console.printing import Printer, print_targets
    from experiments._console.terminal import say, warn
    from experiments.pipeline import radio_options
    from experiments.result import FrameResult
    from testbed import Cube, Grid
    from testbed.cubefile import read_cube_file, without_empty
    from testbed.cubefile.packets import is_unaligned
    from testbed.grouping import group_targets
    from testbed.scoring import ambiguity_notes
    from testbed.support.checks import check_span
    from testbed.support.limits import MAX_TARGETS

    estimator = resolve_method(method or "ml")
    check_span("--targets", targets, 0, MAX_TARGETS)
    with expecting(Kind.CUBE, cube):
        file = read_cube_file(cube, as_log=True)
    loaded, dropped = without_empty(file.cube)
    grid = loaded.grid
    times_s = grid.symbol_times_s[:_JUDGED_SYMBOLS]
    head = Grid(grid.carrier_hz, grid.element_positions_m, grid.subcarrier_offsets_hz, times_s)
    if is_unaligned(Cube(loaded.z[:, :, :_JUDGED_SYMBOLS], head)):
        warn(
            "Each symbol has a delay and phase of its own, as Wi-Fi packets do, so these targets "
            "may not exist. `isac replay CUBE --symbols 64` aligns them first."
        )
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
    for note in (*file.notes, *dropped, *ambiguity_notes(loaded.grid), *found.notes):
        say(note)
    if as_json:
        Printer(as_json=True).show(FrameResult(frame=0, time_s=0.0, flags=(), targets=listed))
    else:
        print_targets(listed)
