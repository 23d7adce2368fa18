"""Play a recording in the page, with pause, step and seek."""

from __future__ import annotations

import time
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING

from experiments._console.terminal import say
from experiments._output.setup import Setup
from experiments._parallel.generators import started
from experiments.result import FrameResult
from experiments.tracks import in_order, tracker_for, with_tracks
from experiments.view._address import announce, listen
from experiments.view._board import (
    HISTORY_FRAMES,
    Board,
    PastFrame,
    Playhead,
    RateMeter,
    Shown,
    Tally,
)
from testbed import Cube
from testbed.support.extras import require_extra

if TYPE_CHECKING:
    from experiments.playback import Playback

_STEP_S = (0.04, 2.0)  # the recorded pace, kept within what can be watched
_IDLE_S = 0.25  # on Windows, Ctrl-C cannot end an endless wait


def browse(
    playback: Playback, *, host: str | None = None, port: int | None = None, track: bool = False
) -> Iterator[FrameResult]:
    """Show a replay in a browser until Ctrl-C. It plays when the printed address is first opened.

    A missing extra or a busy port is an error here, before the first result is asked for.

    Args:
        playback: The recording. Its objects are shown if it was opened with them.
        host: An IP address of this computer to listen on, in place of loopback.
        port: Another port than 5006, or 0 for any free one.
        track: Give each target a `track_id`.

    Returns:
        Every frame's result, once and in order, whatever is done in the page.
    """
    require_extra("view", "bokeh", "The view")
    return started(_browsed(playback, host, port, track))


def _browsed(
    playback: Playback, host: str | None, port: int | None, track: bool
) -> Generator[FrameResult | None, None, None]:
    from experiments.view._server import Server

    player = Player(playback, track)
    with listen(host, port) as socket, closing(Server(player.board, socket)) as server:
        announce(host, server.port, server.token)
        yield None
        while not player.has_read_all:
            if result := player.work():
                yield result
        with suppress(KeyboardInterrupt):  # the ordinary way to leave, once all is printed
            say("Every frame has been read. The view stays up until Ctrl-C.")
            while True:
                player.work()


class Player:
    """Two places in one recording: the frame on show, and a reader that goes through in order.

    Objects and tracks come from the reader alone, so seeking never changes an identity.
    """

    def __init__(self, playback: Playback, track: bool) -> None:
        self.board = Board(Setup.of(playback))
        self._orders = self.board.orders = SimpleQueue[tuple[str, int]]()
        self._playback, self._length, experiment = playback, len(playback), playback.experiment
        self._track = track or experiment.estimate.objects
        results = in_order((playback[i] for i in range(self._length)), experiment, playback.tracker)
        self._reader = with_tracks(results, tracker_for(experiment)) if track else results
        self._past: dict[int, PastFrame] = {}
        self._tally, self._rate = Tally(), RateMeter()
        self._frames_per_s: float | None = None
        self._position, self._on_show = 0, -1
        self._history: tuple[PastFrame, ...] = ()
        self._cube: Cube | None = None
        self._playing = self._opened = False
        self._due_s = 0.0

    @property
    def has_read_all(self) -> bool:
        return self._tally.frames == self._length

    def work(self) -> FrameResult | None:
        """Do the next small piece of work. Return a frame if the reader has moved past it."""
        read = None
        self._take_orders(wait_s=0)
        if self._on_show != self._position and self._length:
            read = self._show()
        elif self._playing and not self._catching_up:
            if (wait_s := self._due_s - time.monotonic()) > 0:
                self._take_orders(min(wait_s, _IDLE_S))
            else:
                self._advance()
        elif not self.has_read_all:
            read = self._read()
        else:
            self._take_orders(_IDLE_S)
        self._publish()
        return read

    @property
    def _catching_up(self) -> bool:
        return self._track and self._position >= self._tally.frames

    def _take_orders(self, wait_s: float) -> None:
        with suppress(Empty):
            self._take(*self._orders.get(timeout=wait_s))
            while True:
                self._take(*self._orders.get_nowait())

    def _take(self, order: str, value: int) -> None:
        last = max(self._length - 1, 0)
        if order == "play" or (order == "open" and not self._opened):
            self._position = 0 if self._position == last else self._position
            self._playing, self._rate = True, RateMeter()
        elif order == "pause":
            self._playing = False
            self._position = max(self._on_show, 0)
        elif order in ("step", "seek"):
            self._playing = False
            self._position = min(max(value + (self._position if order == "step" else 0), 0), last)
        self._opened = True

    def _advance(self) -> None:
        self._playing = self._position + 1 < self._length
        self._position += self._playing

    def _read(self) -> FrameResult:
        index, result = self._tally.frames, next(self._reader)
        self._past[index] = self.board.summarise(result)
        self._tally = self._tally.plus(result)
        if 0 <= self._position - index < HISTORY_FRAMES:
            self._gather()
        return result

    def _show(self) -> FrameResult | None:
        began_s, index = time.monotonic(), self._position
        read = self._read() if index == self._tally.frames else None
        result = read or self._playback[index]
        if index not in self._past:
            self._past[index] = self.board.summarise(result)
        self._on_show, self._cube = index, result.cube
        self._gather()
        before = self._past.get(index - 1)
        step_s = result.time_s - before.result.time_s if before else 0.0
        self._due_s = began_s + min(max(step_s, _STEP_S[0]), _STEP_S[1])
        self._frames_per_s = self._rate.tick()
        return read

    def _gather(self) -> None:
        recent = range(self._position + 1)[-HISTORY_FRAMES:]
        self._history = tuple(self._past[i] for i in recent if i in self._past)

    def _publish(self) -> None:
        if self._on_show != self._position:
            return
        playhead = Playhead(self._position, self._length, self._playing, self._catching_up)
        rate = self._frames_per_s if self._playing else None
        shown = self.board.shown
        if shown is None or shown.history is not self._history:
            self.board.shown = Shown(self._history, self._cube, self._tally, rate, playhead)
        elif (shown.playhead, shown.tally) != (playhead, self._tally):
            self.board.shown = replace(
                shown, tally=self._tally, frames_per_s=rate, playhead=playhead
            )
