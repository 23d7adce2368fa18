"""A Bokeh server on a thread of its own."""

from __future__ import annotations

import asyncio
import logging
import socket
import threading
import time
from concurrent.futures import Future
from typing import Any
from weakref import WeakSet

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.document import Document
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.iostream import IOStream

from experiments.view._board import Board
from experiments.view._page import Page

# Any port, since a tunnel's local end may differ. Pages from other sites are refused.
_ORIGINS = ["localhost:*", "127.0.0.1:*", "[::1]:*"]


class _Listener(HTTPServer):
    """Remembers its streams: Bokeh stops with websockets open, and pages would look live."""

    def initialize(self, *arguments: Any, **options: Any) -> None:
        super().initialize(*arguments, **options)
        self.streams: WeakSet[IOStream] = WeakSet()

    def handle_stream(self, stream: IOStream, address: tuple[Any, ...]) -> None:
        self.streams.add(stream)
        super().handle_stream(stream, address)


class Server:
    def __init__(self, board: Board, listening: socket.socket) -> None:
        for name in ("bokeh", "tornado"):  # they warn of every tab that closes
            logging.getLogger(name).setLevel(logging.ERROR)
        self.port: int = listening.getsockname()[1]
        self._board = board
        self._pages: set[Page] = set()
        ready: Future[tuple[asyncio.AbstractEventLoop, asyncio.Event]] = Future()
        self._thread = threading.Thread(
            target=lambda: asyncio.run(self._serve(listening, ready)), name="isac-view", daemon=True
        )
        self._thread.start()
        self._loop, self._stop = ready.result()

    def wait_until_drawn(self, timeout_s: float) -> None:
        """Give the open pages a moment to show the last frame."""
        end_s = time.monotonic() + timeout_s
        while time.monotonic() < end_s and any(page.is_behind for page in list(self._pages)):
            time.sleep(0.05)

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join(2)

    def _open(self, document: Document) -> None:
        page = Page(document, self._board)
        self._pages.add(page)
        document.on_session_destroyed(lambda _: self._pages.discard(page))

    async def _serve(
        self,
        listening: socket.socket,
        ready: Future[tuple[asyncio.AbstractEventLoop, asyncio.Event]],
    ) -> None:
        stop = asyncio.Event()
        try:
            site = BokehTornado(
                {"/": Application(FunctionHandler(self._open))}, extra_websocket_origins=_ORIGINS
            )
            http = _Listener(site)
            listening.setblocking(False)
            http.add_socket(listening)
            server = BaseServer(IOLoop.current(), site, http)
            server.start()
        except Exception as error:
            ready.set_exception(error)
            return
        ready.set_result((asyncio.get_running_loop(), stop))
        await stop.wait()
        server.stop()
        for stream in list(http.streams):
            stream.close()
        await http.close_all_connections()
