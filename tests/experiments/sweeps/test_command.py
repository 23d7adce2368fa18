"""`isac sweep` on local cores and on a real Dask cluster, with things going wrong on the way."""

import csv
import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress

import psutil
import pytest

from experiments import replay, run
from experiments._parallel.workers import ordered_map
from experiments.experiment_file import with_overrides
from experiments.sweeps import Method, load_study, sweep
from experiments.sweeps.table import csv_bytes
from testbed import InputError, IsacError, estimate

STUDY = "sweep small.toml --vary snr_db=-22,-10 --trials 48 --method ml --method own_method:again"
LOOPBACK = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"


@contextmanager
def python(command, folder, **environment):
    """`python -m command`, in the background."""
    with (folder / "log.txt").open("a") as log:
        process = subprocess.Popen(
            [sys.executable, "-m", *command.split()],
            cwd=folder,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1", **environment},
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def wait_for(condition):
    deadline = time.monotonic() + 120
    while True:
        with suppress(OSError, ValueError):
            if result := condition():
                return result
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.fixture
def undisturbed(small):
    """The table of STUDY, from this one process."""
    again = Method("own_method:again", lambda cube: estimate(cube, n_targets=1).targets)
    study = sweep(small, vary={"snr_db": [-22, -10]}, methods=["ml", again], trials=48, workers=1)
    assert 0 < study.rows()[0]["detection_rate"] < 1  # near the threshold, where little slips show
    return csv_bytes(study.rows())


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_a_study_stopped_by_ctrl_c_and_then_killed_resumes_to_the_same_table(
    isac, tmp_path, undisturbed
):
    folder = tmp_path / "small-sweep"
    trials = folder / "trials.jsonl"
    with python(f"experiments {STUDY} --workers 1", tmp_path, STALL="first") as process:
        wait_for(lambda: (tmp_path / "first").stat().st_size >= 10)
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 130
    assert "the same command resumes" in (tmp_path / "log.txt").read_text()
    assert trials.read_text().count("\n") == 8
    unfinished = load_study(folder)
    assert (unfinished.outcomes[0].trials, unfinished.points_left) == (8, 1)

    with python(f"experiments {STUDY} --workers 2", tmp_path, STALL="second") as process:
        wait_for(lambda: (tmp_path / "second").stat().st_size >= 10)
        workers = psutil.Process(process.pid).children()
    assert len(workers) >= 2
    wait_for(lambda: not any(map(is_running, workers)))  # none outlives a killed parent
    stored = trials.read_text().count("\n")

    done = isac(*STUDY.split(), "--workers", 3)
    assert f"{stored} of 96 trials stored" in done.stderr
    assert trials.read_text().count("\n") == 96
    assert (folder / "results.csv").read_bytes() == undisturbed
    assert (folder / "figure.png").read_bytes().startswith(b"\x89PNG")
    assert len(done.stdout.splitlines()) == 5

    with (tmp_path / "own_method.py").open("a") as module:
        module.write("\ndef again(cube):\n    return []\n")
    assert "code or options have changed" in isac(*STUDY.split(), status=2).stderr


def test_a_method_that_never_answers_fails_the_command_and_the_rest_is_kept(isac, small_file):
    command = "sweep small.toml --trials 2 --workers 1 --method ml --method own_method:broken"
    done = isac(*command.split(), "--vary", "note==1+1", status=1)
    assert "no answer in any trial: ZeroDivisionError in own_method.py, line" in done.stderr
    with (small_file.parent / "small-sweep" / "results.csv").open(newline="") as file:
        rows = [(row["note"], row["detection_rate"]) for row in csv.DictReader(file)]
    assert rows == [("'=1+1", "1"), ("'=1+1", "0")]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler's address and its two workers, which cannot see the user's folder."""
    pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("cluster")
    with ExitStack() as stack:
        command = f"dask scheduler {LOOPBACK} --port 0 --scheduler-file scheduler.json"
        stack.enter_context(python(command, folder))
        address = wait_for(lambda: json.loads((folder / "scheduler.json").read_text())["address"])
        assert address.startswith("tcp://127.0.0.1:")
        command = f"dask worker {address} {LOOPBACK} --no-nanny --nthreads 2 --local-directory ."
        stack.enter_context(python(command, folder))
        doomed = stack.enter_context(python(command, folder, STALL="calls"))
        wait_for(lambda: (folder / "log.txt").read_text().count("Registered to") == 2)
        yield address, doomed, folder / "calls"


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_midway_gives_the_same_table(cluster, tmp_path, undisturbed):
    address, doomed, calls = cluster
    with python(f"experiments {STUDY} --scheduler {address}", tmp_path) as process:
        wait_for(lambda: calls.stat().st_size >= 10)
        assert process.poll() is None  # it waits for the trials that this worker holds
        doomed.kill()
        assert process.wait(120) == 0, (tmp_path / "log.txt").read_text()
    assert (tmp_path / "small-sweep" / "results.csv").read_bytes() == undisturbed


def test_a_replay_on_the_cluster_prints_the_lines_of_a_local_one(cluster, isac, small, tmp_path):
    list(run(small, frames=12, out=tmp_path / "run"))
    local = [result.to_json() for result in replay(tmp_path / "run")]
    assert len({json.loads(line)["targets"][0]["range_m"] for line in local}) == 12
    assert isac("replay", "run", "--json", "--scheduler", cluster[0]).stdout.splitlines() == local


def test_workers_that_each_calibrate_the_simulated_radio_agree_with_this_process(cluster, small):
    crooked = with_overrides(small, {"scene.front_end.phase_spread_deg": 180})
    here, there = (
        sweep(crooked, calibration="direct", trials=10, **where).outcomes[0].errors.tolist()
        for where in ({"workers": 1}, {"scheduler": cluster[0]})
    )
    assert here == there


def test_a_cluster_with_another_release_is_refused(cluster, monkeypatch):
    monkeypatch.setattr("experiments._parallel.cluster.release", lambda: "0.0.1")
    with pytest.raises(IsacError, match="same release"):
        list(ordered_map(abs, [1], scheduler=cluster[0]))


def test_a_scheduler_that_is_not_there_leaves_the_folder_free(small, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("experiments._parallel.cluster._CONNECT_S", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, so that nothing else can answer
        with pytest.raises(IsacError, match="No Dask scheduler answers"):
            sweep(small, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}", out=tmp_path / "out")
    assert not list((tmp_path / "out").iterdir())


@pytest.mark.parametrize("address", ["", "tcp://", "tcp://:1", "127.0.0.1"])
def test_no_part_of_an_address_is_guessed(address, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(distributed, "Client", lambda *_, **__: pytest.fail("tried to connect"))
    with pytest.raises(InputError, match="HOST:PORT"):
        list(ordered_map(abs, [1], scheduler=address))
