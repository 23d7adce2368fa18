"""Real logs of each tool, against their MATLAB references and the values in their notes."""

import json
import struct

import numpy as np
import pytest
from scipy.io import loadmat

from testbed import InputError, load_cube
from testbed.cubefile.repair import repaired
from testbed.wifi import read_log

pytest.importorskip("csiread")


@pytest.fixture
def logs(shared_data):
    return shared_data / "csi-logs"


@pytest.mark.parametrize(
    ("name", "shape", "mhz", "first", "duration_s"),
    [
        ("intel5300_ap.dat", (3, 30, 540), 5320, 13 - 10j, 59.62),
        ("atheros.dat", (3, 56, 401), 2437, -177 + 84j, 0.87),
        ("picoscenes_qca9300.csi", (3, 56, 1000), 5200, 60 + 53j, 0.88),
        ("picoscenes_iwl5300.csi", (2, 30, 95), 2437, None, 6.64),
        ("nexmon_43455c0.pcap", (1, 99, 566), 5210, None, 5.21),
        ("esp32_bare.csv", (1, 52, 13), 2412, 12 + 23j, 0.09),
        ("esp32_header.csv", (1, 51, 33), 2437, -20 + 8j, 12.53),
    ],
)
def test_each_tool(logs, name, shape, mhz, first, duration_s):
    cube, _ = read_log(logs / name, 5.32e9)
    assert (cube.z.shape, cube.grid.carrier_hz) == (shape, mhz * 1e6)
    assert first in (None, cube.z[0, 0, 0])
    assert np.ptp(cube.grid.symbol_times_s) == pytest.approx(duration_s, abs=0.01)
    # A channel is smooth over frequency, which it is not in any other order.
    z = cube.z.astype(complex)
    steps = np.abs((z[:, 1:] * z[:, :-1].conj()).sum(axis=(0, 1)))
    assert np.median(steps / (np.abs(z) ** 2).sum(axis=(0, 1))) > 0.7
    repaired(cube, [np.arange(min(shape[2], 32))], None)  # which refuses a mirrored log


def test_intel_against_matlab(logs):
    theirs = [
        each[0, 0]["csi"] for each in loadmat(logs / "intel5300_mixed_reference.mat")["csi"][:, 0]
    ]
    for stream, packets in [(0, theirs[:10]), (2, theirs[19:])]:
        cube, _ = read_log(logs / "intel5300_mixed.dat", 5.32e9, stream=stream, packet_rate_hz=50)
        np.testing.assert_array_equal(cube.z, np.stack([each[stream] for each in packets], -1))
    assert cube.grid.symbol_times_s[1] == 0.02
    assert "stands still" in read_log(logs / "intel5300_mixed.dat", 5.32e9)[1][-1]


@pytest.mark.parametrize("stream", [0, 1])
def test_nexmon_against_matlab(logs, stream):
    cube, _ = read_log(logs / "nexmon_4358.pcap", stream=stream)
    theirs = loadmat(logs / "nexmon_4358_reference.mat")["csi_buff"][stream::2]
    used = np.rint(cube.grid.subcarrier_offsets_hz / 312.5e3).astype(int)
    np.testing.assert_array_equal(cube.z[..., 0], theirs[:, used])
    assert (used.size, cube.grid.carrier_hz) == (234, 5775e6)


def test_one_sender_at_a_time_from_a_serial_port(logs, tmp_path):
    lines = (logs / "esp32_bare.csv").read_text().splitlines()
    for at in (2, 5, 6):
        lines[at] = lines[at].replace("3C:71:BF", "AA:BB:CC")
    text = "\n".join(["I (312) wifi: started", *lines[:8], lines[8][:200], *lines[8:]])
    (tmp_path / "log.txt").write_text(text, "utf-16", newline="\r\n")
    assert read_log(tmp_path / "log.txt")[0].z.shape[2] == 10
    assert read_log(tmp_path / "log.txt", sender="AA-BB-CC-6D-2A-78")[0].z.shape[2] == 3
    with pytest.raises(InputError, match=r"no packet is from 01.*3c:71:bf:6d:2a:78 \(10\)"):
        read_log(tmp_path / "log.txt", sender="01:02:03:04:05:06")


def test_a_log_that_was_cut_short_and_whose_clock_wraps(logs, tmp_path):
    data, whole = (
        bytearray((logs / "intel5300_ap.dat").read_bytes()),
        read_log(logs / "intel5300_ap.dat", 5e9)[0],
    )
    for at in range(3, len(data), 395):
        struct.pack_into(
            "<I", data, at, (struct.unpack_from("<I", data, at)[0] - 99 * 10**7) % 2**32
        )
    (tmp_path / "log").write_bytes(data[:-100])
    cube, _ = read_log(tmp_path / "log", 5e9)
    np.testing.assert_array_equal(cube.z, whole.z[..., :-1])
    assert np.diff(cube.grid.symbol_times_s) == pytest.approx(
        np.diff(whole.grid.symbol_times_s)[:-1]
    )


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("feitcsi_ht20.csi", "FeitCSI"),
        ("feitcsi_vht80.csi", "FeitCSI"),
        ("intel5300_ap.dat", "--carrier"),
        ("SOURCE.md", "no log of a tool"),
    ],
)
def test_refusals_name_the_cause(logs, name, cause):
    with pytest.raises(InputError, match=cause):
        read_log(logs / name)


def test_the_command_writes_a_cube_that_replays(logs, isac, tmp_path):
    (tmp_path / "array.toml").write_text('[array]\nspacing_m = "3 cm"\ntx_position_m = [0, 4]')
    isac("import", logs / "atheros.dat", "--experiment", "array.toml", "--out", "log.npz")
    assert load_cube(tmp_path / "log.npz").grid.element_positions_m == pytest.approx(
        [0, 0.03, 0.06]
    )
    assert np.load(tmp_path / "log.npz")["tx_position_m"].tolist() == [0, 4]
    lines = isac("replay", "log.npz", "--symbols", 128, "--objects", "--json").stdout.splitlines()
    assert [json.loads(line)["flags"] for line in lines] == [["uncalibrated"]] * 3
