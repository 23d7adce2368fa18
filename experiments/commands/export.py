"""`isac export`: a run's estimates and cubes, for other tools."""

from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from experiments.commands import _options
from experiments.commands._playback import with_playback

if TYPE_CHECKING:
    from experiments.playback import Playback

_DATASETS = (".h5", ".hdf5")


class Cubes(StrEnum):
    BOTH = "both"
    NPZ = "npz"
    MAT = "mat"
    NONE = "none"


@with_playback
def export(
    playback: "Playback",
    run: _options.Recording,
    options: dict[str, Any],
    more: Annotated[
        list[Path] | None, typer.Argument(metavar="[PATH]...", help="More runs, for a data set.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help="A folder; a .csv file for no cubes; a .h5 data set; or a .sigmf archive. "
            "[default: the run's name-export]",
        ),
    ] = None,
    cubes: Annotated[
        Cubes | None, typer.Option(case_sensitive=False, help="Their format. [default: both]")
    ] = None,
    track: _options.Track = False,
) -> None:
    """Write a run's estimates and objects as CSV, and its cubes; or many runs as a data set."""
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
    ending = out.suffix.lower()
    if more and ending not in _DATASETS:
        raise InputError("Several runs make one data set. Name it, as in --out runs.h5.")
    if ending in (*_DATASETS, ".sigmf"):
        if isinstance(playback, SitePlayback):
            raise InputError(f"{run} is a site file. Name its stations' runs instead.")
        if track or cubes not in (None, Cubes.NONE):
            raise InputError(f"--track and the cubes' formats are for a folder, and not for {out}.")
        if ending == ".sigmf":
            _archive(run, out, cubes is not None or any(v is not None for v in options.values()))
        else:
            _dataset([run, *(more or ())], out, cubes != Cubes.NONE, options)
        return
    only_csv = ending == ".csv"
    if ending in (".npz", ".mat") or (only_csv and cubes not in (None, Cubes.NONE)):
        raise InputError(
            f"--out is {out}, but each frame's cube is a file. Name a folder for them."
        )
    if not only_csv:
        check_folder_name(out, "a .csv, .h5 or .sigmf file, or a folder")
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


def _dataset(runs: list[Path], out: Path, cubes: bool, options: dict[str, Any]) -> None:
    from experiments._console.terminal import progress, say
    from experiments._console.wording import counted
    from experiments.dataset import export_dataset

    with progress("Exporting", None) as advance:
        count = export_dataset(runs, out, cubes=cubes, on_frame=advance, **options)
    say(f"Wrote {counted(count, 'frame')} of {counted(len(runs), 'run')} to {out}.")


def _archive(run: Path, out: Path, has_options: bool) -> None:
    from experiments._console.terminal import say, warn
    from experiments.run_folder import archive_run
    from testbed import InputError

    if has_options:
        raise InputError("An archive holds the run as it was recorded. Leave the options out.")
    for fault in archive_run(run, out):
        warn(f"{fault} It is archived as it is, with no SHA-512.")
    say(f"Wrote {out}. `tar xf` gives the run back.")
