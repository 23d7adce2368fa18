"""The `isac` command: how it starts, and how it ends.

Little is imported before `main` is ready for Ctrl-C.
"""

from __future__ import annotations

import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

_PATIENCE_S = 0.5  # chosen: about when a person starts to wonder whether Ctrl-C was heard


class _Ended(BaseException):
    """Raised on a signal, to unwind the `with` blocks that turn the transmitter off."""


def main() -> None:
    received: list[int] = []

    def end(number: int, _frame: object) -> None:
        received.append(number)
        if len(received) == 1:
            _say_what_is_left()
        raise KeyboardInterrupt if number == signal.SIGINT else _Ended

    names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    known = [getattr(signal, name) for name in names if hasattr(signal, name)]
    # A signal that the caller ignores, as nohup does, stays ignored.
    handled = [number for number in known if signal.getsignal(number) != signal.SIG_IGN]
    try:
        try:
            for number in handled:
                signal.signal(number, end)
            _command([_with_home(word) for word in sys.argv[1:] if word != "--debug"])
        except BaseException as error:
            # A library that is interrupted while it loads may raise anything.
            if received and not isinstance(error, SystemExit) and not _is_ours(error):
                raise _Ended from None
            if "--debug" in sys.argv:
                raise
            sys.exit(_status(error))
    except (KeyboardInterrupt, _Ended):
        sys.exit(128 + received[0] if received else 130)
    finally:
        if len(received) > 1 and _is_busy():
            _leave(128 + received[0])
        for number in handled:  # all is closed by now, so the next one may just end the process
            signal.signal(number, signal.SIG_DFL)


def _is_busy() -> bool:
    return any(thread.name.startswith("isac") for thread in threading.enumerate())


def _say_what_is_left() -> None:
    """A live run logs what it is finishing. Anything else that takes a while gets one line."""
    if not _is_busy():
        return
    said = threading.Event()

    def say(message: str) -> None:
        if not said.is_set():
            said.set()
            hint = " Press Ctrl-C again to leave at once." * ("Finishing" in message)
            with suppress(OSError):  # after a hang-up, nobody listens
                os.write(2, f"\n{message}{hint}\n".encode())

    _listen("experiments.live", say)
    timer = threading.Timer(_PATIENCE_S, say, ["Stopping. Finishing the frames in hand."])
    timer.daemon = True
    timer.start()


def _leave(status: int) -> None:
    """End without waiting for threads. A radio that is still open closes itself at exit."""
    import atexit

    try:
        atexit._run_exitfuncs()
        sys.stdout.flush()
    finally:
        os._exit(status)


def _command(arguments: list[str]) -> None:
    from experiments._console.stdio import prepare_streams
    from experiments.commands.app import build_app

    prepare_streams()
    sys.setswitchinterval(2e-4)  # a thread back from an FFT should not wait 5 ms for its turn
    if "--debug" not in sys.argv:
        import warnings

        warnings.showwarning = _show_warning
    for name in ("testbed.support.disk", "experiments._reconnect"):
        _listen(name, _show_notice)
    if sys.stderr.isatty():
        _listen("testbed.support.loops", _show_notice)
    build_app()(arguments, prog_name="isac")


def _listen(name: str, say: Callable[[str], None]) -> None:
    """Pass on what the logger of that name has to tell."""
    import logging

    class Listener(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            say(record.getMessage())

    logger = logging.getLogger(name)
    logger.setLevel(logging.INFO)
    logger.addHandler(Listener())


def _with_home(word: str) -> str:
    """Windows leaves `~/run` as it is, and every shell leaves `--out=~/run`."""
    option, equals, value = word.partition("=") if word.startswith("--") else ("", "", word)
    is_at_home = value.startswith(("~/", f"~{os.sep}"))
    return option + equals + os.path.expanduser(value) if is_at_home else word  # noqa: PTH111


def _show_notice(message: str) -> None:
    from experiments._console.terminal import say

    say(message)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    from experiments._console.terminal import warn

    warn(str(message))


def _is_ours(error: BaseException) -> bool:
    """Such an error is told even after Ctrl-C: it may say that the transmitter is still on."""
    errors = sys.modules.get("testbed.errors")
    return isinstance(error, getattr(errors, "IsacError", ()))


def _status(error: BaseException) -> int | str | None:
    if isinstance(error, BrokenPipeError):
        from experiments._console.stdio import drop_output

        drop_output()
        return 1
    if isinstance(error, SystemExit) and "testbed.estimation" not in sys.modules:
        return error.code  # no method has run, and `--help` need not wait for NumPy
    from experiments._console.failure import place_in_users_method, report_failure

    if isinstance(error, SystemExit) and not place_in_users_method(error):
        return error.code
    return report_failure(error)
