"""The emulated board has a real one's vices, as plain pyadi-iio meets them."""

import errno
from dataclasses import replace

import numpy as np
import pytest

from radio import FrontEnd
from radio.emulation import EmulatedBoard
from testbed import InputError
from tests.radio.rigs import LEAKAGE, correlation, level_db, small_experiment, wiring_of

SIZE = 7680


@pytest.fixture
def plain(rig):
    """A rig, and pyadi-iio's object for it, which transmits and is tuned as its examples do."""
    opened = []

    def make(kind, **board):
        import adi

        made = rig(kind, board=board)
        sdr = {"ad9361": adi.ad9361, "fmcomms5": adi.FMComms5}[kind](uri=made.device.address)
        opened.append(sdr)
        sdr.sample_rate = 7_680_000
        sdr.rx_lo = sdr.tx_lo = 2_450_000_000
        sdr.tx_hardwaregain_chan0 = -30
        for chip in ("", "chip_b_")[: 1 + (kind == "fmcomms5")]:
            for channel in (0, 1):
                setattr(sdr, f"gain_control_mode_{chip}chan{channel}", "manual")
                setattr(sdr, f"rx_hardwaregain_{chip}chan{channel}", 30)
        sdr.tx_enabled_channels, sdr.tx_cyclic_buffer, sdr.rx_buffer_size = [0], True, SIZE
        sdr.tx(made.cycle * 2**15)
        return made, sdr

    yield make
    for sdr in opened:
        sdr.rx_destroy_buffer()
        sdr.tx_destroy_buffer()


@pytest.fixture(autouse=True)
def _libraries(iio_libraries):
    pass


def delays(made, rows):
    return np.abs(correlation(np.array(rows), made.cycle)).argmax(axis=1)


def test_it_boots_with_its_tones_on_and_listens_only_on_loopback(rig):
    board = rig("ad9361").device
    assert board.is_transmitting
    assert board._daemon.socket.getsockname()[0] == "127.0.0.1"


def test_the_queued_buffers_are_stale_after_a_change(plain):
    _, sdr = plain("ad9361")
    first_db = level_db(sdr.rx()[0])
    sdr.tx_hardwaregain_chan0 = -40
    levels = [level_db(sdr.rx()[0]) - first_db for _ in range(5)]
    assert levels == pytest.approx([0, 0, 0, -10, -10], abs=0.2)


def test_only_the_first_four_buffers_are_consecutive_and_the_overflow_bit_says_so(plain):
    made, sdr = plain("ad9361")
    starts = [delays(made, sdr.rx())[0] for _ in range(6)]
    assert starts[1:4] == starts[:3]
    assert len(set(starts)) == 3
    assert sdr._rxadc.reg_read(0x80000088) & 4
    sdr._rxadc.reg_write(0x80000088, 6)
    assert sdr._rxadc.reg_read(0x80000088) == 0


def test_automatic_gain_ignores_the_gain_and_too_much_clips(plain):
    _, sdr = plain("ad9361")
    sdr.rx_hardwaregain_chan0 = 60
    assert sdr.rx()[0].real.max() == 2047
    sdr.gain_control_mode_chan0 = "slow_attack"
    with pytest.raises(OSError, match="not supported"):
        sdr._set_iio_attr_float("voltage0", "hardwaregain", False, 20)


def test_a_buffer_past_the_cap_is_refused(plain):
    _, sdr = plain("ad9361", max_block_bytes=4 * SIZE)
    with pytest.raises(OSError, match="memory") as caught:
        sdr.rx()
    assert caught.value.errno == errno.ENOMEM


def test_or_else_it_is_joined_from_blocks_with_gaps(plain):
    made, sdr = plain("ad9361", max_block_bytes=8 * SIZE, clamps=True)
    sdr._rxadc.set_kernel_buffers_count(1)
    sdr.rx_buffer_size = 2 * SIZE
    first, second = delays(made, sdr.rx()[0].reshape(2, SIZE))
    assert first != second


def test_the_second_chip_needs_tuning_and_sync_and_takes_a_new_phase_each_time(plain):
    import ad9361

    made, sdr = plain("fmcomms5")

    def fresh():
        sdr.rx_destroy_buffer()
        return np.array(sdr.rx())

    assert not fresh()[2:].any()
    turns = []
    for _ in range(3):
        sdr.rx_lo_chip_b = 2_450_000_000
        assert len(set(delays(made, fresh()))) == 2
        ad9361.fmcomms5_multichip_sync(sdr.ctx, 3)
        rows = fresh()
        assert len(set(delays(made, rows))) == 1
        assert np.angle(np.vdot(rows[2], rows[3]), deg=True) == pytest.approx(90, abs=1)
        turns.append(np.angle(np.vdot(rows[1], rows[2]), deg=True))
    assert np.ptp(turns) > 30


def test_a_restart_changes_the_phases_and_staging_does_not(rig):
    scene = replace(LEAKAGE, front_end=FrontEnd(restart_phases=True))
    made = rig("ad9361", scene)

    def phase():
        with made.sending() as radio:
            return np.angle(np.vdot(*radio.capture(SIZE).samples))

    first = phase()
    made.device.restart()
    assert made.device.is_transmitting
    second = phase()
    made.device.stage(scene)
    assert phase() == pytest.approx(second, abs=0.01)
    assert abs(second - first) > 0.1


def test_a_busy_port_and_a_usrp_are_refused(rig):
    port = int(rig("pluto").device.address.rpartition(":")[2])
    with pytest.raises(InputError, match=f"Port {port} cannot be opened"):
        EmulatedBoard(*wiring_of(small_experiment("pluto")), port=port)
    with pytest.raises(InputError, match="only pluto, ad9361, fmcomms5"):
        EmulatedBoard(*wiring_of(small_experiment("b210")))
