"""Three `isac run --publish` and one `isac fuse --view`, each in its own process."""

import json
import re
import signal
import socket
import subprocess
import sys
import threading
import urllib.request
from contextlib import ExitStack

import pytest

from experiments.emulation import Emulator
from experiments.experiment import Experiment
from experiments.experiment_file import dump_experiment
from radio import Echo, RadioSettings, Scene
from testbed import Waveform
from tests.experiments.site.walks import POSES, site_text

STATION = Experiment(
    radio=RadioSettings(carrier_hz=5.8e9, sample_rate_hz=3.84e6, rx_channels=(0, 1)),
    waveform=Waveform(subcarrier_spacing_hz=60e3, subcarriers=48, symbols=32, average=168),
    scene=Scene(
        targets=(Echo(range_m=40, velocity_mps=1, snr_db=0, turn_after_s=5),),
        leakage_snr_db=30,
        frame_interval_s=0.3,
    ),
)
PATIENCE_S = 280


def free_addresses(count):
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"tcp://127.0.0.1:{each.getsockname()[1]}" for each in held]


@pytest.mark.slow
def test_fusion_survives_a_station_that_is_killed_and_restarted(tmp_path, iio_libraries):
    addresses = dict(zip(POSES, free_addresses(3), strict=True))
    (tmp_path / "site.toml").write_text(site_text(addresses.values()))
    with ExitStack() as stack:

        def start(*words, **streams):
            command = [sys.executable, "-m", "experiments", *words]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, **streams))
            stack.callback(process.kill)
            return process

        def station(name):
            words = ["--forever", "--no-record", "--objects", "--publish", addresses[name]]
            return start("run", f"{name}.toml", *words, stdout=subprocess.DEVNULL)

        board = stack.enter_context(Emulator(STATION))
        for name in POSES:
            experiment = board.experiment if name == "shelf" else STATION
            (tmp_path / f"{name}.toml").write_text(dump_experiment(experiment))
        log = stack.enter_context((tmp_path / "said.txt").open("w"))
        words = ["fuse", "site.toml", "--json", "--view", "--port", "0"]
        fusion = start(*words, stdout=subprocess.PIPE, stderr=log)
        timer = threading.Timer(PATIENCE_S, fusion.kill)
        timer.start()
        stack.callback(timer.cancel)
        stations, lines = {name: station(name) for name in POSES}, []

        def until(name, status):
            for line in map(json.loads, fusion.stdout):
                lines.append(line)
                (report,) = (each for each in line["stations"] if each["name"] == name)
                if report["status"] == status and (status != "used" or report["detections"]):
                    return line
            raise AssertionError(
                f"{name} was never {status}: {(tmp_path / 'said.txt').read_text()}"
            )

        for name in POSES:
            until(name, "used")
        stations["door"].kill()
        assert "door:gone" in until("door", "gone")["flags"]
        until("desk", "used")
        station("door")
        assert "door:gone" not in until("door", "used")["flags"]
        (url,) = re.findall(r"http://127\.0\.0\.1:\d+/\S*", (tmp_path / "said.txt").read_text())
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as page:
            assert page.status == 200
        fusion.send_signal(signal.SIGTERM)
        fusion.communicate()
    times_s = [line["time_s"] for line in lines]
    assert times_s == sorted(times_s)
    said = (tmp_path / "said.txt").read_text()
    assert "door has rejoined" in said
    assert "Traceback" not in said
    assert "view has stopped" not in said
