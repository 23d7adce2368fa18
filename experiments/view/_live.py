"""Show a live run from another process, so that drawing never holds the capture's interpreter."""

from __future__ import annotations

import json
import math
import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from typing import IO, TYPE_CHECKING, Any, TypeVar, cast

from experiments._console.terminal import say, warn
from experiments._output.setup import Setup
from experiments._parallel.generators import closing_source, started
from experiments.experiment import Experiment
from experiments.result import FrameResult
from experiments.view._address import announce
from experiments.view._board import HISTORY_FRAMES, RateMeter, Tally
from testbed import InputError, IsacError
from testbed.support.checks import check_span
from testbed.support.extras import require_extra

if TYPE_CHECKING:
    from experiments.site import SitePlayback

# multiprocessing would run the user's script again. The path makes both import the same code.
_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from experiments.view._viewer import main; main()"
)
_PARTING_S = 5.0  # chosen: longer than the server takes to tell its pages of the end
_SILENT_WAIT_S = 2.0  # chosen: a page that is already open shows the last frame within this
Result = TypeVar("Result", bound=FrameResult)


def watch(
    results: Iterable[Result],
    experiment: Experiment | SitePlayback,
    *,
    host: str | None = None,
    port: int | None = None,
    wait_s: float = 60.0,
) -> Iterator[Result]:
    """Show a run in a browser, at an address with a random token, which is printed.

    A missing extra or a busy port is an error here, before the first result is asked for.

    Args:
        results: Those of a live run, or of a site.
        experiment: The one that is running, or the `SitePlayback`.
        host: An IP address of this computer to listen on, in place of loopback.
        port: Another port than 5006, or 0 for any free one.
        wait_s: After the last result, how long to wait for a page to open and show it.

    Returns:
        The same results, unchanged. Closing them ends the view at once.
    """
    require_extra("view", "bokeh", "The view")
    check_span("wait_s", None if wait_s == math.inf else wait_s, 0)
    setup = Setup(experiment) if isinstance(experiment, Experiment) else Setup.of(experiment)
    return started(_watched(results, setup, host, port, wait_s))


def _watched(
    results: Iterable[Result], setup: Setup, host: str | None, port: int | None, wait_s: float
) -> Generator[Result | None, None, None]:
    with closing(Viewer(setup, host, port)) as viewer:
        with closing_source(results) as source:
            announce(host, viewer.port, viewer.token)
            yield None
            for result in source:
                viewer.offer(result)
                yield result
        viewer.finish()
        with suppress(KeyboardInterrupt):  # nothing is lost by it now
            if not viewer.wait(min(wait_s, _SILENT_WAIT_S)) and wait_s > _SILENT_WAIT_S:
                limit = f", for {wait_s:g} s at most" * (wait_s < math.inf)
                say(f"The run has ended. The view waits to be opened{limit}. Ctrl-C ends it.")
                viewer.wait(wait_s - _SILENT_WAIT_S)


class Viewer:
    """The process that serves the page, and a bounded queue to it."""

    def __init__(self, setup: Setup, host: str | None, port: int | None) -> None:
        self._waiting: deque[tuple[FrameResult, Tally, float | None]] = deque(maxlen=HISTORY_FRAMES)
        self._changed = threading.Condition()
        self._closed = self._is_end_due = False
        self._tally, self._rate = Tally(), RateMeter()
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, json.dumps([str(entry) for entry in sys.path])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C is for the run, which then ends the view
        )
        self._pipe = cast(IO[bytes], self.process.stdin)
        try:
            self.port, self.token = self._start(setup, host, port)
        except BaseException:
            self._end(0)
            with suppress(OSError):
                self._pipe.close()
            raise
        threading.Thread(target=self._feed, name="isac-view-feeder", daemon=True).start()

    def offer(self, result: FrameResult) -> None:
        """Never blocks. A viewer that has fallen behind gets older frames without their cubes."""
        self._tally = self._tally.plus(result)
        with self._changed:
            if self._waiting:
                older, tally, rate = self._waiting[-1]
                self._waiting[-1] = replace(older, cube=None), tally, rate
            self._waiting.append((result, self._tally, self._rate.tick()))
            self._changed.notify()

    def finish(self) -> None:
        """There are no more frames. The process ends once a page has shown the last."""
        with self._changed:
            self._is_end_due = True
            self._changed.notify()

    def wait(self, timeout_s: float) -> bool:
        """Whether the process has ended in that time."""
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(min(timeout_s, 1e6))
        return self.process.returncode is not None

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()
        self._end(_PARTING_S)

    def _start(self, setup: Setup, host: str | None, port: int | None) -> tuple[int, str]:
        with suppress(OSError):
            self._send((setup, host, port))
        with cast(IO[bytes], self.process.stdout) as replies:
            reply = json.loads(replies.readline() or "{}")
        if "refused" in reply:
            raise InputError(reply["refused"])
        if "port" not in reply:
            raise IsacError("The view could not start, for the reason above. Run without --view.")
        return reply["port"], reply["token"]

    def _send(self, message: Any) -> None:
        pickle.dump(message, self._pipe, pickle.HIGHEST_PROTOCOL)
        self._pipe.flush()

    def _feed(self) -> None:
        try:
            with self._pipe:
                while True:
                    with self._changed:
                        self._changed.wait_for(
                            lambda: self._waiting or self._is_end_due or self._closed
                        )
                        if self._waiting:
                            message = (*self._waiting.popleft(), not self._waiting)
                        elif self._closed:
                            return
                        else:
                            message, self._is_end_due = None, False
                    self._send(message)
        except OSError:
            if not self._closed:
                warn("The view has stopped. The run goes on without it.")

    def _end(self, patience_s: float) -> None:
        try:
            self.wait(patience_s)
        finally:
            self.process.kill()
            self.process.wait()
