import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

ROOT = Path(__file__).resolve().parent.parent

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def _unless_skips_are_refused(report):
    """CI has every library and, where ../shared is present, every recording."""
    if os.environ.get("ISAC_NO_SKIPS") and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", f"Nothing may be skipped: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _unless_skips_are_refused((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _unless_skips_are_refused((yield))


@pytest.fixture(scope="session", autouse=True)
def _one_thread():
    """Tests run side by side, so more BLAS threads would only fight for the cores."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def shared_data():
    path = ROOT.parent / "shared" / "data"
    if not path.is_dir():
        pytest.skip("the public recordings in ../shared/data are absent")
    return path


@pytest.fixture
def study(monkeypatch):
    """The random small rooms that calibrations are judged in."""
    monkeypatch.syspath_prepend(ROOT / "studies")
    return import_module("calibrating")


@pytest.fixture
def isac(tmp_path):
    """Run the command in a scratch folder, and insist on its exit status."""

    def call(*arguments, status=0, stdin="", timeout=300):
        done = subprocess.run(
            [sys.executable, "-m", "experiments", *map(str, arguments)],
            cwd=tmp_path,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            input=stdin,
            capture_output=True,
            encoding="utf-8",
            timeout=timeout,
        )
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return call


@pytest.fixture(scope="session")
def iio_libraries():
    from tests.radio.libraries import require_iio

    require_iio()
