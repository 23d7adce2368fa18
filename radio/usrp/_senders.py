"""Two ways to put a timed burst on the air: over the cable, or from the radio's own memory."""

from __future__ import annotations

import math
import threading
import time
from typing import Any

import numpy as np

from radio.cables import BYTES_PER_SAMPLE
from radio.usrp._connection import UHD_ERRORS, one_line
from radio.usrp._streams import Outcome, send_burst, stream_arguments
from testbed import InputError, RadioError
from testbed.support.arrays import ComplexArray

_UPLOAD_S = 10.0  # as long as UHD's own helper for this memory allows an upload
_FLUSH_S = 0.25  # as long as that helper waits for stray samples to drain
_PORT = 0  # of the replay block


class Streamed:
    """Sends every burst from the computer, on `channels`. All but `sender` send zeros."""

    def __init__(
        self,
        uhd: Any,
        usrp: Any,
        channels: list[int],
        sender: int,
        wire_format: str,
        is_rfnoc: bool,
    ) -> None:
        self.queue_depth = math.inf if is_rfnoc else 1000  # of asynchronous messages
        self._uhd, self._rows, self._row = uhd, len(channels), channels.index(sender)
        self._streamer = usrp.get_tx_stream(stream_arguments(uhd, channels, wire_format))
        self._cycle = self._burst = np.zeros((0, 0), np.complex64)

    def load(self, cycle: ComplexArray) -> None:
        """Every later burst begins with the first of these samples, and goes round them."""
        self._cycle, self._burst = cycle, self._burst[:, :0]

    def prepare(self, count: int) -> None:
        """Do all that takes time, before the burst is given its start."""
        if self._burst.shape[1] != count:
            self._burst = np.zeros((self._rows, count), np.complex64)
            self._burst[self._row] = np.resize(self._cycle, count)

    def send(self, start: Any, timeout_s: float, stop: threading.Event) -> Outcome:
        return send_burst(self._uhd, self._streamer, self._burst, start, timeout_s, stop)

    def message(self, timeout_s: float) -> Any:
        message = self._uhd.types.TXAsyncMetadata()
        return message if self._streamer.recv_async_msg(message, timeout_s) else None

    def stop(self) -> None:
        """The burst ends with its `send`."""


class Replayed:
    """Uploads the cycle once to the RFNoC replay block, which then plays each burst by itself.

    UHD keeps one graph for each device, so the one opened here is the one behind `usrp`.
    """

    queue_depth = 128  # of asynchronous messages

    def __init__(self, uhd: Any, usrp: Any, address: str, sender: int) -> None:
        self._uhd, self._count = uhd, 0
        try:
            blocks = [usrp.get_radio_control(c).get_block_id() for c in range(sender + 1)]
            names = [block.to_string() for block in blocks]
            graph = self._graph = uhd.rfnoc.RfnocGraph(address)
            found = graph.find_blocks(f"{blocks[-1].get_device_no()}/Replay")
            if not found:
                raise LookupError("its FPGA image has none")
            self._block = uhd.rfnoc.ReplayBlockControl(graph.get_block(found[0]))
            port = names.count(names[-1]) - 1  # a radio block may serve several channels
            uhd.rfnoc.connect_through_blocks(graph, found[0], _PORT, blocks[-1], port)
            self._streamer = graph.create_tx_streamer(1, stream_arguments(uhd, [0], "sc16"))
            graph.connect(self._streamer, 0, found[0], _PORT)
            graph.commit()
            self._block.set_play_type("sc16", _PORT)
        except (*UHD_ERRORS, AttributeError) as error:
            raise InputError(
                f"radio.tx_replay is set, but this USRP offers no replay block ({one_line(error)})."
                " Remove it, or load the default FPGA image of UHD 4.3 or later."
            ) from error
        self._step = max(1, self._block.get_word_size() // BYTES_PER_SAMPLE)

    def load(self, cycle: ComplexArray) -> None:
        block = self._block
        cycle = np.tile(cycle, self._step // math.gcd(self._step, cycle.size))  # whole words
        size = cycle.size * BYTES_PER_SAMPLE
        if size > block.get_mem_size():
            raise InputError(
                f"The frame takes {size / 2**20:.0f} MiB, but the replay block holds "
                f"{block.get_mem_size() / 2**20:.0f}. Shorten it, or remove radio.tx_replay."
            )
        block.record(0, size, _PORT)
        deadline = time.monotonic() + _FLUSH_S
        while block.get_record_fullness(_PORT) and time.monotonic() < deadline:
            block.record_restart(_PORT)  # what an interrupted upload left on its way
        metadata = self._uhd.types.TXMetadata()
        metadata.start_of_burst = metadata.end_of_burst = True
        deadline = time.monotonic() + _UPLOAD_S
        self._streamer.send(cycle[None], metadata, _UPLOAD_S)
        while (held := block.get_record_fullness(_PORT)) != size:
            if time.monotonic() > deadline:
                raise RadioError(
                    f"The replay block took {held:,} of {size:,} bytes. Check the cable, or "
                    "remove radio.tx_replay."
                )
            time.sleep(1e-3)
        block.config_play(0, size, _PORT)

    def prepare(self, count: int) -> None:
        self._count = count + -count % self._step

    def send(self, start: Any, timeout_s: float, stop: threading.Event) -> Outcome:
        """A counted burst, so that the radio falls silent even if the computer is gone."""
        if not stop.is_set():
            command = self._uhd.types.StreamCMD(self._uhd.types.StreamMode.num_done)
            command.num_samps, command.stream_now, command.time_spec = self._count, False, start
            self._block.issue_stream_cmd(command, _PORT)
        return Outcome()

    def message(self, timeout_s: float) -> Any:
        return self._block.get_play_async_metadata(timeout_s)

    def stop(self) -> None:
        self._block.stop(_PORT)
