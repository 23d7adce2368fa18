"""`isac init`: write an experiment file to start from."""

from pathlib import Path
from typing import Annotated

import typer


def init(
    preset: Annotated[
        str,
        typer.Argument(
            metavar="PRESET",
            help="Simulated: paper, room, lab, office, road, link or site. Or a radio: pluto, "
            "pluto-2rx, ad9361, fmcomms5, usrp, b210, x310, n310 or x410.",
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The new file. [default: PRESET.toml]"),
    ] = None,
) -> None:
    """Write a commented experiment file."""
    from experiments._console.terminal import say
    from experiments.presets import preset_text
    from testbed.support.text import write_new

    text = preset_text(preset)
    path = out or Path(preset.strip().lower()).with_suffix(".toml")
    write_new(path, text)
    say(f"Wrote {path}. Edit it; `isac check` then shows what it can resolve and reach.")
