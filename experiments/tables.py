"""Results as pandas tables. It needs the `tables` extra."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import datetime
from typing import TYPE_CHECKING

from experiments._output.rows import FRAME_COLUMNS, TABLES, Rows, frame_cells
from experiments._parallel.generators import closing_source
from experiments.result import FrameResult
from testbed import Estimate, InputError
from testbed.support.checks import check_choice
from testbed.support.extras import require_extra

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["to_pandas"]

_TYPES = {
    **dict.fromkeys(("frame", "target", "targets", "id", "blocks", "block_errors"), "int64"),
    **dict.fromkeys(("track_id", "objects"), "Int64"),  # whole numbers that may be missing
    **dict.fromkeys(("flags", "kind", "notes", "state", "stations", "label"), "str"),
}


def to_pandas(
    results: Iterable[FrameResult] | FrameResult | Estimate, table: str = "targets"
) -> pd.DataFrame:
    """Gather results in a table whose columns are named as in `--json`. No cube is kept.

    Args:
        results: A run, a replay or a `Playback`; one frame's result; or what `estimate` gave.
        table: What a row stands for: `"targets"`, with their `track_id` if they were tracked;
            `"objects"`; `"true_objects"`; `"link"`; or `"frames"`, which alone has a row for a
            frame that holds nothing.

    Returns:
        The rows in order, each with its `frame`, `time_s` and `flags`, and `utc` on a real radio.
        What is unknown is NaN.
    """
    check_choice("table", table, TABLES)
    require_extra("tables", "pandas", "A table")
    import pandas as pd

    chosen, found = TABLES[table], []
    rows: Rows = []
    moments: list[datetime | None] = []
    with closing_source(_as_results(results)) as source:
        for result in source:
            if not isinstance(result, FrameResult):
                raise InputError(
                    f"results holds a {type(result).__name__}, but must hold the results of "
                    "frames. Give it what run, replay or estimate returned."
                )
            own = chosen.rows(result)
            found.append(own is not None)
            rows += [[*frame_cells(result), *cells] for cells in own or ()]
            moments += [result.utc] * len(own or ())
    if found and not any(found):
        raise InputError(f"These results hold no {table}. {chosen.lacking}")
    columns = [*FRAME_COLUMNS, *chosen.columns]
    types = {name: _TYPES.get(name, "float64") for name in columns}
    frame = pd.DataFrame(rows, columns=columns).astype(types)
    return frame.assign(utc=pd.to_datetime(moments, utc=True)) if any(moments) else frame


def _as_results(given: Iterable[FrameResult] | FrameResult | Estimate) -> Iterable[FrameResult]:
    if isinstance(given, Estimate):
        given = FrameResult(
            frame=0,
            time_s=0.0,
            flags=(),
            targets=given.targets,
            noise_variance=given.noise_variance,
            notes=given.notes,
        )
    return [given] if isinstance(given, FrameResult) else given
