"""`isac export`: a run's estimates and cubes, for other tools."""

from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from experiments.commands import _options
from experiments.commands._playback import with_playback

if TYPE_CHECKING:
    from experiments.playback import Playback


class Cubes(StrEnum):
    BOTH = "both"
    NPZ = "npz"
    MAT = "mat"
    NONE = "none"


@with_playback
def export(
    playback: "Playback",
    run: _options.Recording,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help="A folder, or a .csv file for no cubes. [default: the run's name-export]",
        ),
    ] = None,
    cubes: Annotated[
        Cubes | None, typer.Option(case_sensitive=False, help="Their format. [default: both]")
    ] = None,
    track: _options.Track = False,
) -> None:
    """Write a run's estimates and objects as CSV, and its cubes as .npz and .mat."""
    from experiments._console.terminal import progress, say, warn
    from experiments._console.wording import FLAG_ADVICE, counted
    from experiments._output.naming import unused
    from experiments._output.places import check_folder_name, name_of
    from experiments._output.rows import TABLES
    from experiments._parallel.generators import closing_source
    from experiments.export import FILE_NAMES, export_run, write_tables
    from experiments.result import FrameResult
    from experiments.run_folder import needs
    from experiments.site import SitePlayback, export_site
    from experiments.tracks import tracker_for, with_tracks
    from testbed import Flag, InputError

    out = out or unused(Path(f"{name_of(run)}-export"))
    only_csv = out.suffix.lower() == ".csv"
    if out.suffix.lower() in (".npz", ".mat") or (only_csv and cubes not in (None, Cubes.NONE)):
        raise InputError(
            f"--out is {out}, but each frame's cube is a file. Name a folder for them."
        )
    if not only_csv:
        check_folder_name(out, "a .csv file, or a folder")
    if isinstance(playback, SitePlayback):
        if cubes not in (None, Cubes.NONE):
            raise InputError("A site has no cubes of its own. Export each station's run for them.")
        written = export_site(playback, out, run=name_of(run), note=playback.site.note)
        say(f"Wrote {', '.join(map(str, written))}.")
        return
    if playback.kept == "results" and cubes not in (None, Cubes.NONE):
        raise needs("cubes", "--cubes", run, playback.kept)
    source = with_tracks(playback, tracker_for(playback.experiment)) if track else playback
    flagged = dict.fromkeys(Flag, 0)
    paths = {
        table: out.with_name(f"{out.stem}-{name}") if only_csv else out / name
        for table, name in FILE_NAMES.items()
        if table != "targets"
    }
    held: set[str] = set()

    def counting() -> Iterator[FrameResult]:
        with progress("Exporting", len(playback)) as advance, closing_source(source) as results:
            for result in results:
                for flag in result.flags:
                    flagged[flag] += 1
                held.update(table for table in paths if TABLES[table].rows(result) is not None)
                yield result
                advance()

    name, note = name_of(run), playback.experiment.note
    if only_csv:
        write_tables(counting(), {"targets": out, **paths}, run=name, note=note)
    else:
        formats = ["npz", "mat"] if cubes in (None, Cubes.BOTH) else [str(cubes)]
        export_run(
            counting(),
            out,
            cubes=[] if cubes == Cubes.NONE else formats,
            run=name,
            note=note,
            playback=playback,
        )
    say(f"Wrote {counted(len(playback), 'frame')} to {out}.")
    if playback.kept == "results" and not only_csv:
        say("It has no cubes, since the run kept only results. They need --keep cubes or samples.")
    for table in filter(held.__contains__, paths):
        say(
            f"The table of {table.replace('_', ' ').replace('link', 'the link')} is {paths[table]}."
        )
    for flag, count in flagged.items():
        if count:
            warn(f"{flag} in {counted(count, 'frame')}, as the CSV shows. {FLAG_ADVICE[flag]}")
