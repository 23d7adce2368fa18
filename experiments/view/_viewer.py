"""The process behind a live view. It reads frames from the run, and ends soon after it."""

from __future__ import annotations

import json
import os
import pickle
import signal
import sys
import threading
from collections import deque
from contextlib import closing, suppress

from experiments.view._address import listen
from experiments.view._board import HISTORY_FRAMES, Board, PastFrame, Shown
from testbed import InputError

_NICENESS = 5  # where cores are few, the capture comes first


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    setup, host, port = pickle.load(sys.stdin.buffer)
    try:
        socket = listen(host, port)
    except InputError as error:
        print(json.dumps({"refused": str(error)}), flush=True)
        return
    from experiments.view._server import Server

    board = Board(setup)
    if hasattr(os, "nice"):
        with suppress(OSError):
            os.nice(_NICENESS)
    with closing(Server(board, socket)) as server, suppress(EOFError, pickle.UnpicklingError):
        print(json.dumps({"port": server.port, "token": server.token}), flush=True)
        _follow(board)
        board.has_ended = True
        # The run closes the pipe when it will wait no longer, or when it dies.
        waiting = threading.Thread(target=os.read, args=(sys.stdin.fileno(), 1), daemon=True)
        waiting.start()
        while waiting.is_alive() and not server.has_shown_the_end:
            waiting.join(0.05)


def _follow(board: Board) -> None:
    """Until the run sends None, which says that it has ended by itself."""
    history: deque[PastFrame] = deque(maxlen=HISTORY_FRAMES)
    while message := pickle.load(sys.stdin.buffer):
        result, tally, frames_per_s, is_newest = message
        history.append(board.summarise(result))
        if is_newest:
            board.shown = Shown(tuple(history), result.cube, tally, frames_per_s)
