"""The `isac` command: how it starts, and how it ends.

Little is imported before `main` is ready for Ctrl-C.
"""

from __future__ import annotations

import os
import signal
import sys


class _Ended(BaseException):
    """Raised on a signal, to unwind the `with` blocks that turn the transmitter off."""


def main() -> None:
    received: list[int] = []

    def end(number: int, _frame: object) -> None:
        received.append(number)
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
        for number in handled:  # all is closed by now, so the next one may just end the process
            signal.signal(number, signal.SIG_DFL)


def _command(arguments: list[str]) -> None:
    from experiments._stdio import prepare_streams
    from experiments.commands._app import build_app

    prepare_streams()
    sys.setswitchinterval(2e-4)  # a thread back from an FFT should not wait 5 ms for its turn
    if "--debug" not in sys.argv:
        import warnings

        warnings.showwarning = _show_warning
    build_app()(arguments, prog_name="isac")


def _with_home(word: str) -> str:
    """Windows leaves `~/run` as it is, and every shell leaves `--out=~/run`."""
    option, equals, value = word.partition("=") if word.startswith("--") else ("", "", word)
    is_at_home = value.startswith(("~/", f"~{os.sep}"))
    return option + equals + os.path.expanduser(value) if is_at_home else word  # noqa: PTH111


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    from experiments._console import warn

    warn(str(message))


def _is_ours(error: BaseException) -> bool:
    """Such an error is told even after Ctrl-C: it may say that the transmitter is still on."""
    errors = sys.modules.get("testbed.errors")
    return isinstance(error, getattr(errors, "IsacError", ()))


def _status(error: BaseException) -> int | str | None:
    if isinstance(error, BrokenPipeError):
        from experiments._stdio import drop_output

        drop_output()
        return 1
    if isinstance(error, SystemExit) and "testbed.estimation" not in sys.modules:
        return error.code  # no method has run, and `--help` need not wait for NumPy
    from experiments._failure import place_in_users_method, report_failure

    if isinstance(error, SystemExit) and not place_in_users_method(error):
        return error.code
    return report_failure(error)
