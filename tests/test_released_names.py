"""What the manual shows exists, and what a released manual showed keeps working."""

import inspect
import pkgutil
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import pytest

from tests.manual import flags, names_in, text_of

FIXTURES = Path(__file__).parent / "fixtures"


def rows(name):
    files = sorted(FIXTURES.glob(f"*/{name}"))
    assert files
    return [line.split() for file in files for line in file.read_text("utf-8").splitlines()]


def faults_of(place, *arguments):
    """An argument is `name`, with `*` before it if keyword-only, and `=` after it if optional."""
    try:
        found = pkgutil.resolve_name(place)
    except (ImportError, AttributeError):
        return [f"{place} is gone"]
    if not arguments:
        return []
    now = inspect.signature(found).parameters
    named = {n: p for n, p in now.items() if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    then = [argument.strip("*=") for argument in arguments]
    by_place = [n for n, argument in zip(then, arguments, strict=True) if argument[0] != "*"]
    needed = {n for n, argument in zip(then, arguments, strict=True) if argument[-1] != "="}
    faults = [f"{n} is gone" for n in then if n not in named]
    faults += [
        f"{n} is needed" for n, p in named.items() if p.default is p.empty and n not in needed
    ]
    if [n for n, p in named.items() if p.kind != p.KEYWORD_ONLY][: len(by_place)] != by_place:
        faults.append("the order changed")
    return [f"{place}: {fault}" for fault in faults]


def test_every_name_that_the_manual_shows_exists():
    names = names_in(text_of(FIXTURES.parent.parent))
    assert {"testbed.estimate", "experiments.sweeps.sweep"} <= set(names)
    assert [fault for name in names for fault in faults_of(name)] == []


def test_released_names_take_the_arguments_that_they_took():
    assert [fault for row in rows("names.txt") for fault in faults_of(*row)] == []


def test_released_commands_take_the_flags_that_they_took():
    now = {(name, flag) for name, *own in flags() for flag in own}
    assert {(name, flag) for name, *own in rows("flags.txt") for flag in own} - now == set()


@pytest.mark.parametrize("package", ["testbed", "radio", "calibration", "experiments"])
def test_each_package_has_the_distributions_version(package):
    assert import_module(package).__version__ == version("isac-testbed")
