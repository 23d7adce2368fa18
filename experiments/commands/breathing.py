"""`isac breathing`: the rate of breathing in a recording."""

from typing import Annotated

import typer

from experiments.commands import _options


def breathing(
    recording: _options.Recording,
    experiment: _options.OtherExperiment = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print a line for each minute, and one for the whole.")
    ] = False,
) -> None:
    """Find the rate at which someone who keeps still breathes. This is no medical device."""
    import json
    import math

    from experiments import breaths
    from experiments._console import terminal
    from experiments.plain import finite

    whole = breaths.breathing(recording, experiment=experiment)
    if math.isnan(whole.breaths_per_min) and whole.end_s - whole.start_s < 30:
        terminal.say("A rate takes three breaths and 12 s at the least. Record a minute.")
    parts = whole.stretches if len(whole.stretches) > 1 else ()
    for each in (*parts, whole):
        if as_json:
            keys = ("start_s", "end_s", "breaths_per_min", "breaths_std_per_min")
            line = json.dumps({key: finite(getattr(each, key)) for key in keys})
            print(line, file=terminal.out.file, flush=True)
            continue
        sign = "+/-" if terminal.out.options.ascii_only else "±"
        rate = f"{each.breaths_per_min:.1f} {sign} {max(each.breaths_std_per_min, 0.1):.1f}"
        found = (
            "no breathing is evident"
            if math.isnan(each.breaths_per_min)
            else f"{rate} breaths a minute"
        )
        span = f"{each.start_s - whole.start_s:.0f} to {each.end_s - whole.start_s:.0f} s"
        terminal.out.print(f"{'In all, ' * (each is whole and bool(parts))}{span}: {found}")
