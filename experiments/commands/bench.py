"""`isac bench`."""

from __future__ import annotations

import json
import math
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from experiments.bench import Row


def bench(
    quick: Annotated[
        bool, typer.Option("--quick", help="Fewer repeats and shorter recordings: rougher figures.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    markdown: Annotated[bool, typer.Option("--markdown", help="Print a Markdown table.")] = False,
    pipeline: Annotated[
        bool, typer.Option(help="Also time replay and a live run, which takes the longest.")
    ] = True,
) -> None:
    """Time the estimators and the pipeline on this machine, and check every timed answer.

    A wrong answer is a failure. A missed goal is only shown, since a busy machine can cause it.
    """
    from experiments._console.terminal import progress
    from experiments.bench import describe_machine, estimator_rows, link_rows, simulator_rows
    from testbed import IsacError

    with progress("Timing the estimators", None):
        rows = estimator_rows(quick)
    if pipeline:
        from experiments.bench.pipeline import pipeline_rows

        rows += pipeline_rows(quick) + simulator_rows(quick) + link_rows(quick)
    machine = describe_machine()
    if as_json:
        listed = [row.to_dict() for row in rows]
        print(json.dumps({"version": 1, "quick": quick, "machine": machine, "rows": listed}))
    elif markdown:
        print("| case | measured | goal | |\n|---|---|---|---|")
        for row in rows:
            case, value, _, goal, verdict = _cells(row)
            print(f"| {case} | {value} | {goal} | {verdict} |")
    else:
        _show(rows, machine)
    if wrong := [row.case for row in rows if not row.correct]:
        raise IsacError(f"These cases gave a wrong answer, so their times mean nothing: {wrong}.")


def _cells(row: Row) -> tuple[str, str, str, str, str]:
    limits = (("<=", row.at_most), (">=", row.at_least))
    return (
        row.case,
        "not run" if math.isnan(row.value) else f"{row.value:.3g} {row.unit}",
        "" if row.seconds is None else f"{1e3 * row.seconds:.1f}",
        ", ".join(f"{sign} {limit:g}" for sign, limit in limits if limit is not None),
        {True: "met", False: "missed", None: ""}[row.met] if row.correct else "WRONG",
    )


def _show(rows: list[Row], machine: dict[str, str]) -> None:
    from rich.table import Column, Table

    from experiments._console.terminal import out

    numbers = (Column(name, justify="right", no_wrap=True) for name in ("measured", "ms", "goal"))
    table = Table("case", *numbers, Column("", no_wrap=True), box=None, pad_edge=False)
    for row in rows:
        table.add_row(*_cells(row))
    out.print(table)
    lines = [
        "",
        *(f"{row.case}: {row.note}" for row in rows if row.note),
        "For an estimator, an FFT is one scipy.fft.fftn of the same complex64 cube. For a frame, "
        "the FFTs are those of all its OFDM symbols. Both are CPU time, on one thread.",
        ", ".join(f"{key} {value}" for key, value in machine.items()),
    ]
    out.print("\n".join(lines), soft_wrap=True)
