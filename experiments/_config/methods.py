"""Methods, detectors and trackers by name. Code is named on the command line, never in a file."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import reduce
from importlib import import_module
from pathlib import Path
from typing import Any

from testbed import InputError
from testbed.support.checks import did_you_mean, spelt_as

Estimator = Callable[..., Any]


def resolve_method(text: str) -> str | Estimator:
    """A built-in's name, or the callable that `module:function` names."""
    from testbed.estimation import METHODS

    if name := spelt_as(text, METHODS):
        return name
    if not text.rpartition(":")[0]:
        hint = did_you_mean(text, METHODS)
        if "," in text:
            hint = " Give each method its own --method, which only a sweep takes more than once."
        raise InputError(
            f"There is no method {text!r}.{hint} Choose one of {', '.join(METHODS)}, "
            "or name your own as module:function."
        )
    return resolve_own("method", text)


def resolve_own(kind: str, text: str) -> Estimator:
    """What `module:name` names, among installed packages or else in the current folder."""
    module_name, _, attribute = text.rpartition(":")
    module_name = module_name.removesuffix(".py").removeprefix("./")
    if not all(part.isidentifier() for part in f"{module_name}.{attribute}".split(".")):
        raise InputError(
            f"The {kind} {text!r} is not of the form module:function. "
            "For the function peak in ./lab/mine.py, write lab.mine:peak."
        )
    module = _import(module_name)
    try:
        function: Estimator = reduce(getattr, attribute.split("."), module)
    except AttributeError:
        raise InputError(_no_attribute(module, attribute)) from None
    if not (callable(function) or hasattr(function, "follow")):
        wanted = "a tracker" if kind == "tracker" else "a function of a cube"
        raise InputError(f"{text} is a {type(function).__name__}, not {wanted}.")
    return function


def method_name(method: str | Estimator) -> str:
    """How a method is named in tables."""
    if isinstance(method, str):
        return method
    function = getattr(method, "func", method)  # looks through functools.partial
    named = function if hasattr(function, "__name__") else type(function)
    module = getattr(named, "__module__", None)
    return named.__name__ if module in (None, "__main__") else f"{module}:{named.__name__}"


def _import(name: str) -> Any:
    # Last on the path, so that a stray signal.py here cannot stand in for a library.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        return import_module(name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            raise InputError(
                f"There is no module {name!r} in the current folder or among installed packages. "
                f"Run the command in the folder that holds {name.replace('.', '/')}.py."
            ) from None
        raise InputError(
            f"Importing {name} failed with {type(error).__name__}: {error}. "
            "Add --debug to see where."
        ) from error


def _no_attribute(module: Any, attribute: str) -> str:
    origin = getattr(module, "__file__", None)
    message = f"{origin or module.__name__} has no function {attribute!r}."
    local = Path(f"{module.__name__}.py")
    if local.is_file() and (origin is None or not local.samefile(origin)):
        return f"{message} That installed module hides your {local}: give yours another name."
    return message + did_you_mean(attribute, (n for n in dir(module) if not n.startswith("_")))
