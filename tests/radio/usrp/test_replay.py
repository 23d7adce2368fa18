"""The replay block. SoapySDR has no RFNoC, so a model of the block takes its place.

The model follows UHD's replay_block_control.hpp, and takes only calls of a form that the
installed binding has.
"""

import re
from types import SimpleNamespace

import numpy as np
import pytest

from radio.usrp import _senders
from radio.usrp._library import load_uhd
from testbed import Flag, InputError, RadioError
from tests.radio.rigs import correlation, likeness
from tests.radio.usrp import standin

pytestmark = pytest.mark.uhd
WORD_BYTES = 8


class Like:
    """Passes a call on to `model` if the binding's class `real` takes that many arguments."""

    def __init__(self, real, model):
        self._real, self._model = real, model

    def __getattr__(self, name):
        def call(*arguments):
            forms = re.findall(rf"{name}\(self: (.*)\) ->", getattr(self._real, name).__doc__)
            spans = [(f.count(": ") - f.count(" = "), f.count(": ")) for f in forms]
            assert any(least <= len(arguments) <= most for least, most in spans), name
            return getattr(self._model, name)(*arguments)

        return call


class Replay:
    """The graph, its one replay block and the streamer into it."""

    def __init__(self, uhd, device):
        self.uhd, self.device = uhd, device
        self.size, self.uploads, self.loses, self.stops = 2**24, 0, 0, 0
        self.memory = np.ones(6, np.complex64)  # what an earlier program left

    def find_blocks(self, hint):
        block = self.uhd.libpyuhd.rfnoc.block_id("0/Replay#0")
        return [block] if block.match(hint) else []

    def through(self, _graph, _source, _port, radio, port):
        self.device.streams["tx"] = [2 * radio.get_block_count() + port]

    def create_tx_streamer(self, *_):
        return self

    get_block = connect = commit = set_play_type = lambda *_: None

    def get_word_size(self):
        return WORD_BYTES

    def get_mem_size(self):
        return self.size

    def record(self, offset, size, _port):
        assert offset % WORD_BYTES == size % WORD_BYTES == 0

    def record_restart(self, _port):
        self.memory = self.memory[:0]

    def get_record_fullness(self, _port):
        return 4 * self.memory.size

    def send(self, samples, _metadata, _timeout_s):
        self.uploads += 1
        self.memory = np.append(self.memory, samples[0, self.loses :])

    def config_play(self, offset, size, _port):
        self.played = self.memory[offset // 4 : (offset + size) // 4]

    def issue_stream_cmd(self, command, _port):
        assert 4 * command.num_samps % WORD_BYTES == 0
        assert not command.stream_now
        samples = np.resize(self.played, (1, command.num_samps))
        burst = standin.Burst(command.time_spec.to_ticks(1e9), [samples])
        with self.device._changed:
            self.device.bursts.append(burst)
            self.device.finish(burst)
            self.device._changed.notify_all()

    def get_play_async_metadata(self, _timeout_s):
        code, _, at_ns = self.device._status()
        name = {0: "burst_ack", standin.UNDERFLOW: "underflow", standin.TIME_ERROR: "time_error"}
        if code not in name:
            return None
        return SimpleNamespace(
            event_code=SimpleNamespace(name=name[code]),
            has_time_spec=True,
            time_spec=self.uhd.types.TimeSpec(at_ns * 1e-9),
        )

    def stop(self, _port):
        self.stops += 1


@pytest.fixture
def replaying(rig, monkeypatch):
    made, uhd = rig("n310", tx_replay=True, tx_channel=3), load_uhd()
    model, rfnoc = Replay(uhd, made.device), uhd.rfnoc

    def radio_of(_usrp, channel):
        block = SimpleNamespace(get_block_id=lambda: rfnoc.BlockID(f"0/Radio#{channel // 2}"))
        return Like(rfnoc.RadioControl, block)

    for name in ("RfnocGraph", "ReplayBlockControl"):
        like = Like(getattr(rfnoc, name), model)
        monkeypatch.setattr(rfnoc, name, lambda _, like=like: like)
    monkeypatch.setattr(rfnoc, "connect_through_blocks", model.through)
    assert hasattr(uhd.usrp.MultiUSRP, "get_radio_control")
    monkeypatch.setattr(uhd.usrp.MultiUSRP, "get_radio_control", radio_of)
    return made, model


def test_a_cycle_is_uploaded_once_and_each_window_opens_on_its_first_sample(replaying):
    made, model = replaying
    radio = made.open()
    for uploads, cycle in enumerate((made.cycle, made.cycle[:-3].conj()), 1):
        radio.transmit(cycle)
        for _ in range(2):
            capture = radio.capture(2 * cycle.size)
            assert capture.flags == ()
            assert likeness(capture.samples[:, cycle.size :], cycle).min() > 0.99
            assert np.abs(correlation(capture.samples, cycle)[0]).argmax() == 0
        assert model.uploads == uploads
    radio.close()
    assert model.stops
    assert made.device.values["gain", "tx", 3] == 0
    assert not made.device.is_open


def test_a_fault_behind_the_replay_block_flags_its_frame(replaying):
    made, _ = replaying
    made.device.tx_faults = [(standin.UNDERFLOW, 1.5e-3)]
    radio = made.sending()
    assert [radio.capture(made.cycle.size).flags for _ in range(2)] == [(Flag.OVERFLOW,), ()]


def test_an_underflow_that_left_the_blocks_short_queue_is_no_late_start(replaying):
    made, _ = replaying
    made.device.tx_faults = [(standin.UNDERFLOW, 1.5e-3)]
    made.device.reorder = lambda reports: reports[-128:]
    assert made.sending().capture(300_000).flags == (Flag.OVERFLOW,)
    assert len(made.device.windows) == 1


def test_an_upload_that_fails_leaves_nothing_to_play(replaying, monkeypatch):
    made, model = replaying
    radio = made.sending()
    monkeypatch.setattr(_senders, "_UPLOAD_S", 0.01)
    model.loses = 2
    with pytest.raises(RadioError, match="replay block took"):
        radio.transmit(made.cycle)
    model.size = 1024
    with pytest.raises(InputError, match="replay block holds"):
        radio.transmit(made.cycle)
    radio.capture(100)
    assert made.device.bursts == []
