"""Transmitting and capturing on an AD9361 board."""

from __future__ import annotations

import errno
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from radio.cables import BYTES_PER_SAMPLE
from radio.devices import (
    PLUTO_BUFFER_BYTES,
    STOCK_BUFFER_BYTES,
    buffer_cure,
    check_keys,
)
from radio.hardware.address import checked_address
from radio.hardware.base import Hardware, Span, checked_samples, forget_locals
from radio.iio._board import Board
from radio.iio._library import library_versions
from radio.interface import RadioSettings
from testbed import Capture, RadioError, RadioLostError
from testbed.support.arrays import ComplexArray
from testbed.support.checks import check_span
from testbed.support.utc import utc_at

_RX_BITS = 12  # of the AD9361's converters
_TX_FULL_SCALE = 2**15 - 1  # the DAC takes the upper 12 bits of a 16-bit word
_PATIENCE_S = 8.0  # chosen: above libiio's own 5 s
_SLOWEST_LINK_BYTES_PER_S = 2e6  # chosen: a tenth of what a Pluto's USB usually gives
_USUAL_BLOCKS = 4  # libiio's default number of kernel buffers
_BAD_BUFFER = (errno.ENOMEM, errno.EINVAL, errno.EFBIG)
_BAD_SETTING = (errno.EINVAL, errno.ENOENT, errno.EOPNOTSUPP, errno.EBUSY)


class IioRadio(Hardware):
    """A Pluto, an AD9361 board or an FMComms5.

    The link is slower than the converter, so each capture is one buffer, made for it and freed
    after it: no queue can hold stale samples. The board's overflow bit is not read, since it is
    set after every such buffer; the receiver judges a frame by its direct path instead.

    Args:
        settings: The board's address, and what to set it to.
    """

    def __init__(self, settings: RadioSettings) -> None:
        super().__init__(settings)
        check_keys(settings)
        self._address = checked_address(settings)
        self._first_s: float | None = None
        self._is_lost = self._is_playing = False
        self._board: Any = None
        with self._translating_errors():
            self._board = Board(self._address, settings)
        self._asked = settings
        self._stock_bytes = PLUTO_BUFFER_BYTES if self._board.is_pluto else STOCK_BUFFER_BYTES
        with self._opening(), self._translating_errors():
            self._board.mute()
            self._board.stop_tones()
            self.settings = self._board.tune(settings)
            self._board.sdr.rx_enabled_channels = list(settings.rx_channels)
            self._board.sdr.tx_enabled_channels = [settings.tx_channel]
            self._board.sdr.tx_cyclic_buffer = True
            self._rx_step = _samples_per_word(self._board.adc)
            self._tx_step = _samples_per_word(self._board.dac)

    def transmit(self, samples: ComplexArray) -> None:
        with self._in_use():
            samples = checked_samples(samples, self.settings)
            if self.settings.receive_only:
                return
            self._board.check_width(samples, self.settings.sample_rate_hz)
            # The kernel drops a part-filled last word, which would shorten every cycle.
            samples = np.tile(samples, self._tx_step // math.gcd(self._tx_step, samples.size))
            counts = np.rint(samples.view(np.float32) * _TX_FULL_SCALE).view(np.complex64)
            with self._translating_errors(), self._buffering(samples.size, 1):
                self._play(counts)

    def describe(self) -> dict[str, str]:
        with self._in_use(), self._translating_errors():
            return {**self._board.describe(), **library_versions()}

    def gain_spans(self) -> tuple[Span, Span]:
        with self._in_use(), self._translating_errors():
            spans: tuple[Span, Span] = self._board.gain_spans(self.settings)
            return spans

    def set_gains(self, rx_gain_db: float, tx_attenuation_db: float) -> None:
        with self._in_use(), self._translating_errors():
            board, asked = self._board, replace(self._asked, rx_gain_db=rx_gain_db)
            gain_db, less_db = board.set_gain(asked), self.settings.tx_attenuation_db
            if not asked.receive_only:
                less_db = board.set_attenuation(asked.tx_channel, tx_attenuation_db)
            if not self._is_playing:
                board.mute()
            self._asked = replace(asked, tx_attenuation_db=less_db)
            self.settings = replace(self.settings, rx_gain_db=gain_db, tx_attenuation_db=less_db)

    def retune(self) -> None:
        with self._in_use(), self._translating_errors():
            self._board.mute()
            self._board.tune_away(self.settings.lo_hz)
            self.settings = self._board.tune(self._asked)
            if self._is_playing:
                self._unmute()

    def capture(self, count: int) -> Capture:
        with self._in_use(), self._translating_errors():
            check_span("count", count, 1)
            size = count + -count % self._rx_step
            with self._buffering(size, len(self.settings.rx_channels)):
                start_s, unix_s, rows = self._receive(size)
            self._board.check_unchanged(self.settings)
        samples = np.empty((len(rows), count), np.complex64)
        for target, row in zip(samples, rows, strict=True):
            np.multiply(row[:count], 2.0 ** (1 - _RX_BITS), out=target, casting="same_kind")
        rate_hz = self.settings.sample_rate_hz
        half_s = count / rate_hz / 2
        if self._first_s is None:
            self._first_s = start_s + half_s
        time_s, utc = start_s + half_s - self._first_s, utc_at(unix_s + half_s)
        return Capture(samples, rate_hz, time_s=time_s, utc=utc, bits=_RX_BITS)

    def _play(self, counts: ComplexArray) -> None:
        board = self._board
        board.mute()
        self._is_playing = False
        board.sdr.tx_destroy_buffer()
        board.sdr.tx(counts)
        self._is_playing = True
        self._unmute()

    def _unmute(self) -> None:
        self._require_open()
        self._board.set_attenuation(self.settings.tx_channel, self.settings.tx_attenuation_db)

    def _receive(self, count: int) -> tuple[float, float, list[ComplexArray]]:
        """When the buffer began to fill, by the steady and the wall clock, and its rows."""
        sdr, channels = self._board.sdr, len(self.settings.rx_channels)
        size = count * channels * BYTES_PER_SAMPLE
        # A kernel may shorten its blocks to max_block_size without a word, and iiod then joins
        # several. They are consecutive only if all were queued at the start.
        self._board.adc.set_kernel_buffers_count(math.ceil(size / STOCK_BUFFER_BYTES))
        sdr.rx_buffer_size = count
        try:
            sdr._rx_init_channels()  # the board starts sampling once it has allocated the buffer
            start_s, unix_s = time.perf_counter(), time.time()
            rows = [sdr.rx()] if channels == 1 else sdr.rx()
        finally:
            sdr.rx_destroy_buffer()
        if rows[0].size != count:
            cure = buffer_cure(size, self._stock_bytes)
            raise RadioError(f"The board sent {rows[0].size:,} of {count:,} samples. {cure}")
        return start_s, unix_s, rows

    def _interrupt(self) -> None:
        with suppress(OSError):
            self._board.mute()
        _cancel(self._board.sdr, "_rxbuf")

    def _release(self) -> None:
        board, self._board = self._board, None
        try:
            try:
                if not self._is_lost:
                    board.mute()  # first, since it is the quickest
            except OSError:
                _cancel(board.sdr, "_txbuf")
                raise
            finally:
                board.sdr.rx_destroy_buffer()
                board.sdr.tx_destroy_buffer()  # pyadi-iio's close() would leave it playing
            if not self._is_lost:
                board.stop_tones()
                board.adc.set_kernel_buffers_count(_USUAL_BLOCKS)  # other tools stream with these
        except OSError as error:
            raise self._lost(error) from error

    @contextmanager
    def _buffering(self, count: int, channels: int) -> Iterator[None]:
        size = count * channels * BYTES_PER_SAMPLE
        filling_s = count / self.settings.sample_rate_hz
        # The board allows itself half of the timeout to fill the buffer.
        timeout_s = _PATIENCE_S + 2 * filling_s + size / _SLOWEST_LINK_BYTES_PER_S
        self._board.sdr.ctx.set_timeout(round(1000 * timeout_s))
        try:
            yield
        except OSError as error:
            if not (self._is_open and self._answers()):
                raise
            if error.errno == errno.EBUSY:
                message = f"The radio at {self._address} is busy. Close the program that uses it."
            elif error.errno in _BAD_BUFFER or size > self._stock_bytes:
                cure = buffer_cure(size, self._stock_bytes)
                message = f"The board refused the frame ({error.strerror}). {cure}"
            else:
                raise RadioLostError(
                    f"The radio at {self._address} answers, but moves no samples "
                    f"({error.strerror}). Check its cable, and reboot it."
                ) from error
            raise RadioError(message) from error

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            forget_locals(error)  # they would keep a buffer playing, to be freed in any order
            if not isinstance(error, OSError):
                raise
            if self._board is not None:
                self._require_open()  # closing cancels a read
            # Asking also spares `close` the wait for a board that is gone.
            is_there = self._board is None or self._answers()
            if is_there and error.errno in _BAD_SETTING:
                raise RadioError(
                    f"The radio at {self._address} refused a setting ({error.strerror}). "
                    "`dmesg` on the board says why; a reboot restores its defaults."
                ) from error
            raise self._lost(error) from error

    def _answers(self) -> bool:
        if not (self._is_lost or self._board.answers()):
            self._is_lost = True
            _cancel(self._board.sdr, "_txbuf")  # iiod stops a buffer whose connection ends
        return not self._is_lost

    def _lost(self, error: OSError) -> RadioLostError:
        return RadioLostError(
            f"The radio at {self._address} stopped answering ({error.strerror}). Check its cable "
            "and power. If it still has power it may still be transmitting, so switch it off."
        )


def _cancel(sdr: Any, name: str) -> None:
    """End any wait on one of pyadi-iio's buffers, now or when it is freed. Safe from any thread."""
    buffer = getattr(sdr, name, None)
    if buffer:
        buffer.cancel()


def _samples_per_word(core: Any) -> int:
    """How many samples of one channel fill a word of the core's DMA."""
    try:
        word_bytes = int(core.buffer_attrs["length_align_bytes"].value)
    except (KeyError, ValueError, OSError):
        word_bytes = 16  # the widest of these boards
    return max(1, word_bytes // BYTES_PER_SAMPLE)
