import numpy as np
import py3gpp
import pytest

from testbed import Waveform
from testbed.link._ldpc import LIFTING_SETS, code_of
from testbed.link._ldpc_loops import crc
from testbed.link._mcs import MCS_TABLES, transport_block_bits
from testbed.link._settings import Link
from testbed.link._slots import slots_of
from testbed.link._transport import CRC16, CRC24A, CRC24B, Transport, constellation
from testbed.waveform.sequences import gold_bits, modulate_bits

NAMES = {2: "qpsk", 4: "16qam", 6: "64qam", 8: "256qam"}


def transport_of(mcs, table=1, subcarriers=288):
    waveform = Waveform(subcarriers=subcarriers, symbols=14)
    return slots_of(Link(mcs=mcs, mcs_table=table, cell_id=417), waveform).layout(0).transport


def noisy(symbols, snr_db, rng):
    noise = rng.standard_normal(2 * symbols.size).view(complex) * (10 ** (-snr_db / 10) / 2) ** 0.5
    snr = np.full(symbols.size, 10 ** (snr_db / 10), np.float32)
    return (symbols + noise).astype(np.complex64), snr


def test_the_encoder_matches_the_vectors_at_every_lifting_size(shared_data):
    vectors = np.load(shared_data / "nr-vectors" / "ldpc_encode.npz")
    assert len(LIFTING_SETS) == 51
    for graph in (1, 2):
        for z in LIFTING_SETS:
            word = code_of(graph, z).encode(vectors[f"bg{graph}_z{z}_in"][None])[0]
            assert np.array_equal(word[2 * z :], vectors[f"bg{graph}_z{z}_out"]), (graph, z)


@pytest.mark.parametrize(
    ("polynomial", "check"), [(CRC16, 0x31C3), (CRC24A, 0xCDE703), (CRC24B, 0x23EF52)]
)
def test_each_crc_gives_its_catalogued_check_value(polynomial, check):
    assert crc(np.unpackbits(np.frombuffer(b"123456789", np.uint8)), polynomial) == check


def test_block_sizes_are_py3gpps():
    for order, rate in MCS_TABLES[1] + MCS_TABLES[2]:
        for blocks in (2, 24, 51, 273):
            theirs = py3gpp.nrTBS(NAMES[order].upper(), 1, blocks, 156, rate)
            assert transport_block_bits(156, blocks, order, rate) == theirs, (order, rate, blocks)


@pytest.mark.parametrize(("mcs", "table"), [(4, 1), (10, 1), (20, 1), (27, 2)])
def test_the_whole_chain_is_py3gpps(mcs, table):
    transport = transport_of(mcs, table)
    block = np.random.default_rng(mcs).bytes(transport.bits // 8)
    info = py3gpp.nrDLSCHInfo(transport.bits, transport.rate)
    name = NAMES[transport.order].upper()
    bits = py3gpp.nrCRCEncode(np.unpackbits(np.frombuffer(block, np.uint8)), info["CRC"])
    words = py3gpp.nrLDPCEncode(py3gpp.nrCodeBlockSegmentLDPC(bits[:, 0], info["BGN"]), info["BGN"])
    count = transport.symbols * transport.order
    sent = py3gpp.nrRateMatchLDPC(words, count, 0, name, 1).astype(np.uint8)
    scrambled = sent ^ py3gpp.nrPRBS(2**15 + 417, count).astype(np.uint8)
    assert np.allclose(transport.encode(block), modulate_bits(scrambled, name.lower()))


@pytest.mark.parametrize("order", [2, 4, 6, 8])
def test_soft_bits_are_the_max_log_ratios(order):
    rng = np.random.default_rng(order)
    transport, points = Transport(552, 40, order, 0.5, 5), constellation(NAMES[order])
    heard, snr = noisy(rng.choice(points, 40), 4.0, rng)
    distances = np.abs(heard[:, None] - points) ** 2 * snr[:, None]
    ones = (np.arange(2**order)[:, None] >> np.arange(order)[::-1] & 1).T == 1
    ratios = np.array([distances[:, one].min(1) - distances[:, ~one].min(1) for one in ones])
    ratios *= 1.0 - 2 * gold_bits(5, 40 * order).reshape(40, order).T
    soft = transport.soft_bits(heard, snr)[0, 2 * transport.code.lifting :][: 40 * order]
    assert np.allclose(soft / 16, ratios.ravel(), atol=0.04)


@pytest.mark.parametrize(
    ("mcs", "table", "subcarriers"),
    [(0, 1, 12), (0, 3, 288), (2, 1, 1272), (16, 1, 288), (27, 2, 288)],
)
def test_blocks_decode_above_the_capacity_and_never_below(mcs, table, subcarriers):
    rng, transport = np.random.default_rng(1), transport_of(mcs, table, subcarriers)
    limit_db = 10 * np.log10(2 ** (transport.bits / transport.symbols) - 1)
    for _ in range(5):
        block = rng.bytes(transport.bits // 8)
        margin_db = 8 if subcarriers == 12 else 4
        assert transport.decode(*noisy(transport.encode(block), limit_db + margin_db, rng)) == block
        assert transport.decode(*noisy(transport.encode(block), limit_db - 3, rng)) is None


def test_silence_is_not_a_block_of_zeros():
    transport = transport_of(10)
    silence = np.zeros(transport.symbols, np.complex64)
    assert transport.decode(silence, np.zeros(silence.size, np.float32)) is None
    zeros = bytes(transport.bits // 8)
    assert transport.decode(transport.encode(zeros), np.full(silence.size, 99, np.float32)) == zeros


@pytest.mark.parametrize(("version", "column"), [(1, 17), (2, 33), (3, 56)])
def test_the_circular_buffer_is_limited_as_in_clause_5_4_2_1(version, column):
    transport = transport_of(27)
    block = np.random.default_rng(0).bytes(transport.bits // 8)
    bits = py3gpp.nrCRCEncode(np.unpackbits(np.frombuffer(block, np.uint8)), "24A")
    words = py3gpp.nrLDPCEncode(py3gpp.nrCodeBlockSegmentLDPC(bits[:, 0], 1), 1).T
    limit = 3 * py3gpp.nrTBS("64QAM", 1, 32, 156, 948 / 1024) // (2 * len(words))
    assert limit < words.shape[1]
    start = column * limit // words.shape[1] * (words.shape[1] // 66)
    buffers = (np.roll(word[:limit], -start) for word in words)
    count = transport.symbols // len(words)
    sent = np.concatenate([np.resize(b[b >= 0], (6, count)).T.ravel() for b in buffers])
    scrambled = sent.astype(np.uint8) ^ gold_bits(2**15 + 417, sent.size)
    assert np.allclose(transport.encode(block, version), modulate_bits(scrambled, "64qam"))
