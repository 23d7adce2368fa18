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
    """Write a run's estimates as CSV, and its calibrated cubes as .npz and .mat."""
    from experiments._console import progress, say, warn
    from experiments._naming import unused
    from experiments._outputs import check_folder_name, name_of
    from experiments._streams import closing_source
    from experiments._wording import FLAG_ADVICE, counted
    from experiments.export import export_run, write_csv
    from experiments.result import FrameResult
    from experiments.tracks import with_tracks
    from testbed import Flag, InputError

    out = out or unused(Path(f"{name_of(run)}-export"))
    only_csv = out.suffix.lower() == ".csv"
    if out.suffix.lower() in (".npz", ".mat") or (only_csv and cubes not in (None, Cubes.NONE)):
        raise InputError(
            f"--out is {out}, but each frame's cube is a file. Name a folder for them."
        )
    if not only_csv:
        check_folder_name(out, "a .csv file, or a folder")
    source = with_tracks(playback) if track else playback
    flagged = dict.fromkeys(Flag, 0)

    def counting() -> Iterator[FrameResult]:
        with progress("Exporting", len(playback)) as advance, closing_source(source) as results:
            for result in results:
                for flag in result.flags:
                    flagged[flag] += 1
                yield result
                advance()

    name, note = name_of(run), playback.experiment.note
    if only_csv:
        write_csv(counting(), out, run=name, note=note)
    else:
        formats = ["npz", "mat"] if cubes in (None, Cubes.BOTH) else [str(cubes)]
        export_run(
            counting(), out, cubes=[] if cubes == Cubes.NONE else formats, run=name, note=note
        )
    say(f"Wrote {counted(len(playback), 'frame')} to {out}.")
    for flag, count in flagged.items():
        if count:
            warn(f"{flag} in {counted(count, 'frame')}, as the CSV shows. {FLAG_ADVICE[flag]}")
