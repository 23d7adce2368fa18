"""Where the command prints: results on standard output, everything else on standard error."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console

# Markup is off so that users' text stays text.
out = Console(markup=False, highlight=False, emoji=False)
err = Console(stderr=True, markup=False, highlight=False, emoji=False)


def reserve_output() -> None:
    """Keep standard output for `out`. What a method or a driver prints goes to standard error."""
    sys.stdout.flush()
    # Unbuffered, so that a line whose reader has gone is not tried again at exit.
    out.file = io.TextIOWrapper(io.FileIO(os.dup(1), "w"), "utf-8", write_through=True)
    os.dup2(2, 1)
    sys.stdout = sys.stderr


def say(message: str, style: str | None = None) -> None:
    """Tell the user something, on one unwrapped line that is safe to copy and to search."""
    err.print(printable(message), style=style, soft_wrap=True)


def printable(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def warn(message: str) -> None:
    say(f"Warning: {message}", "yellow")


@contextmanager
def progress(label: str, total: int | None, *, shown: bool = True) -> Iterator[Callable[[], None]]:
    """A bar on a terminal, and nothing in a log. Call the yielded function after each step."""
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(
        console=err,
        transient=True,
        disable=not (shown and err.is_terminal),
        redirect_stdout=out.is_terminal,
    ) as bar:
        task = bar.add_task(escape(label), total=total)
        yield lambda: bar.advance(task)
