"""A site's results as tables."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from experiments._output.places import check_free
from experiments.export import write_tables
from experiments.site._result import SiteResult
from testbed.support.files import PathLike


def export_site(
    results: Iterable[SiteResult], out: PathLike, *, run: str = "", note: str = ""
) -> list[Path]:
    """Write the objects, what each station contributes, and any true objects as CSV.

    Args:
        results: From `fuse`.
        out: A folder, for `objects.csv`, `stations.csv` and `true-objects.csv`. Or a `.csv` file
            for the objects, with the others beside it.
        run, note: Labels for every row.

    Returns:
        The files that were written.
    """
    out = Path(out)
    names = {t: f"{t.replace('_', '-')}.csv" for t in ("objects", "stations", "true_objects")}
    paths = {table: out / name for table, name in names.items()}
    if out.suffix.lower() == ".csv":
        paths = {t: out.with_name(f"{out.stem}-{n}") for t, n in names.items()} | {"objects": out}
    check_free(*paths.values())
    write_tables(results, paths, run=run, note=note)
    return [path for path in paths.values() if path.exists()]
