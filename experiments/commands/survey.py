"""`isac survey`: the stations' places, headings and clocks, from one walk."""

from pathlib import Path
from typing import Annotated

import typer

from experiments.commands import _options


def survey(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="SOURCE...",
            help="Each station's run, long cube file or tcp:// address. The first is the origin.",
        ),
    ],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The new site file. Its picture goes beside it.")
    ] = Path("site.toml"),
    seconds: Annotated[
        float | None,
        typer.Option(metavar="S", help="How much to use. [default: 40 live, or 300 recorded]"),
    ] = None,
    symbols: _options.Symbols = None,
) -> None:
    """Find where the stations stand, from one person walking about."""
    from experiments import site
    from experiments._console.site import print_survey
    from experiments._console.terminal import progress, say
    from experiments._output.naming import unused_file
    from testbed import InputError
    from testbed.support.files import already_exists, create

    if out.suffix.lower() != ".toml":
        raise InputError(f"--out is {out}, but a site file's name ends in .toml.")
    if out.exists():
        raise already_exists(out)
    if any("://" in source for source in sources):
        say("Listening. Walk about now, in loops and figures of eight that all stations see.")
    with progress("Reading", None) as advance:
        found = site.survey(sources, symbols=symbols, seconds=seconds, on_frame=advance)
    found.site.save(out)
    print_survey(found)
    picture = unused_file(out.with_suffix(".png"))
    with create(picture) as file:
        site.draw_survey(found).savefig(file, format="png", dpi=130)
    say(f"Wrote {out}, for `isac fuse`, and drew {picture}.")
