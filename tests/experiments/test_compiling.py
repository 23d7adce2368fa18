"""What the first run on a machine compiles, and says of it."""

import os
import subprocess
import sys

import pytest

pty = pytest.importorskip("pty", reason="needs a POSIX terminal")


@pytest.mark.slow
def test_the_demo_says_once_that_it_compiles_and_needs_no_loops_for_crowds(tmp_path):
    def on_a_terminal():
        ours, theirs = pty.openpty()
        with os.fdopen(ours, "rb", 0) as terminal, os.fdopen(theirs, "wb") as errors:
            subprocess.run(
                [sys.executable, "-m", "experiments", "demo"],
                cwd=tmp_path,
                env={**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "kept")},
                stdout=subprocess.DEVNULL,
                stderr=errors,
                check=True,
                timeout=200,
            )
            said = b""
            while b"Drew" not in said:
                said += terminal.read(4096)
            return said

    assert on_a_terminal().count(b"Compiling") == 1
    kept = {path.name.partition(".")[0] for path in tmp_path.rglob("*.nbi")}
    assert "fft_loops" in kept
    assert not kept & {"products", "normal", "residual"}
    assert b"Compiling" not in on_a_terminal()
