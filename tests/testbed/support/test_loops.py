"""Compiled loops work whatever the state of their cache."""

import importlib.util
import os
import re
import tempfile
from pathlib import Path

import pytest
from numba.core import caching, config

SOURCE = "from testbed.support.loops import loop\n\n@loop\ndef twice(x):\n    return 2 * x\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Import the loop afresh and call it. Tells whether it came from the disk."""
    monkeypatch.setattr(config, "CACHE_DIR", "")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    (tmp_path / "tmp").mkdir()
    (tmp_path / "mine.py").write_text(SOURCE)

    def is_from_disk(value=21):
        spec = importlib.util.spec_from_file_location("mine", tmp_path / "mine.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(importlib.sys.modules, "mine", module)
        spec.loader.exec_module(module)
        assert repr(module.twice(value)) == repr(2 * value)
        return bool(module.twice.stats.cache_hits)

    return is_from_disk


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[: len(data) // 4] + bytes(64) + data[len(data) // 4 + 64 :],
    ],
    ids=["empty", "cut", "zeroed"],
)
def test_a_damaged_file_is_compiled_again_and_mended(load, tmp_path, suffix, damage):
    assert not load()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert [load(), load()] == [False, True]


def test_code_that_was_filed_under_other_types_is_not_used(load, tmp_path):
    load(21), load(0.25)
    whole, fraction = sorted(tmp_path.rglob("*.nbc"))
    fraction.write_bytes(whole.read_bytes())
    assert [load(0.25), load(0.25)] == [False, True]


@pytest.fixture
def _read_only(tmp_path, monkeypatch):
    """Files stand where the folders would go, which stops even root."""
    (tmp_path / "__pycache__").touch()
    monkeypatch.setattr(caching.AppDirs, "user_cache_dir", str(tmp_path / "mine.py" / "home"))


@pytest.mark.usefixtures("_read_only")
def test_a_read_only_install_keeps_its_loops_in_a_private_temporary_folder(load, tmp_path):
    assert [load(), load()] == [False, True]
    if hasattr(os, "getuid"):
        (kept,) = (tmp_path / "tmp").iterdir()
        kept.chmod(0o777)
        assert not load()


@pytest.mark.usefixtures("_read_only")
def test_with_nowhere_to_write_a_loop_still_runs(load, tmp_path):
    (tmp_path / "tmp").rmdir()
    assert [load(), load()] == [False, False]


def test_every_loop_is_declared_in_the_one_safe_way():
    root = Path(__file__).parents[3]
    packages = ("testbed", "radio", "calibration", "experiments")
    sources = (path for package in packages for path in (root / package).rglob("*.py"))
    direct = [p.name for p in sources if re.search(r"\bn?jit\b", p.read_text(encoding="utf-8"))]
    assert direct == ["loops.py"]
