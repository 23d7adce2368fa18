"""The link beside Sionna's floating-point decoder, in white noise.

    python studies/link_sionna.py [--blocks 80]

Needs `sionna` and `torch`. First Sionna decodes our samples, with an OFDM demodulator written here.
Then three receivers find their SNR for a block error rate of 10%: Sionna and our decoder with the
channel known, and our whole receiver, from any start and with a clock that is 20 ppm off.
"""

import argparse
import itertools

import numpy as np
import torch
from sionna.phy.mapping import Demapper
from sionna.phy.nr import TBDecoder, TBEncoder
from sionna.phy.nr.utils import calculate_tb_size, decode_mcs_index

from experiments import Session, preset, with_overrides
from testbed.link import UserReceiver

# MCS and table, and the SNR at which each search starts. Sionna has no rate below 1/5.
CASES = {(3, 1): -3.2, (10, 1): 3.0, (27, 1): 18.0}
STEP_DB = 0.2
SLOTS, SUBCARRIERS, SIZE, CELL = 40, 288, 512, 417


def experiment_of(mcs, table, snr_db=0.0, seed=0):
    user = {"channel": "direct", "snr_db": snr_db, "clock_offset_ppm": 20}
    changes = {"link.mcs": mcs, "link.mcs_table": table, "waveform.symbols": SLOTS}
    scene = {"seed": seed, "user": user}
    return with_overrides(preset("link"), {**changes, "radio.rx_channels": [0], "scene": scene})


def data_of(samples, carrier_hz):
    """Each slot's data symbols, from the standard's layout alone."""
    prefixes = np.where(np.arange(14 * SLOTS) % 14, 36, 44)
    ends = np.cumsum(prefixes + SIZE)
    spectra = np.fft.fft([samples[end - SIZE : end] for end in ends])
    # The phase term of TS 38.211, 5.4, which starts again with each subframe.
    spectra *= np.exp(2j * np.pi * carrier_hz * ((ends - SIZE) / (30e3 * SIZE) % 1e-3))[:, None]
    grid = spectra[:, np.arange(SUBCARRIERS) - SUBCARRIERS // 2].reshape(SLOTS, 14, -1)
    is_data = np.ones((14, SUBCARRIERS), bool)
    is_data[[2, 11], ::2] = False
    return (grid[:, is_data] / np.abs(grid[:, ~is_data]).mean()).astype(np.complex64)


def sionna_decoder(mcs, table, count):
    order, rate = (x.item() for x in decode_mcs_index(mcs, table, is_pusch=False))
    size = int(calculate_tb_size(order, rate, num_coded_bits=count * order)[0])
    encoder = TBEncoder(size, count * order, rate, order, n_rnti=1, n_id=CELL, channel_type="PDSCH")
    demapper, decoder = Demapper("app", "qam", order), TBDecoder(encoder, num_bp_iter=25)

    def decode(symbols, snr_db):
        with torch.no_grad():
            bits, _ = decoder(demapper(torch.from_numpy(symbols), 10 ** (-snr_db / 10)))
        return [np.packbits(row).tobytes() for row in bits.numpy().astype(np.uint8)]

    return decode


def crossing(error_rate, start_db, blocks):
    """Steps until 10% is passed, and interpolates the rate's logarithm."""
    floor = 0.5 / blocks
    last = max(error_rate(start_db), floor)
    step = STEP_DB if last > 0.1 else -STEP_DB
    for count in itertools.count(1):
        rate = max(error_rate(start_db + count * step), floor)
        if (rate > 0.1) != (last > 0.1):
            return start_db + step * (count - np.log(rate / 0.1) / np.log(rate / last))
        last = rate
    raise AssertionError


def measure(mcs, table, start_db, blocks):
    rng, frame = np.random.default_rng(mcs), experiment_of(mcs, table).frame
    sent, frames = data_of(frame.samples, frame.carrier_hz), max(1, blocks // SLOTS)
    sionna, transport = sionna_decoder(mcs, table, sent.shape[1]), frame.slots.layout(0).transport
    assert tuple(sionna(sent[:4], 40.0)) == frame.blocks[:4], "Sionna does not recover our blocks"

    def ours(symbols, snr_db):
        snr = np.full(symbols.shape[1], 10 ** (snr_db / 10), np.float32)
        return [transport.decode(row, snr) for row in symbols]

    def known(decode):
        def error_rate(snr_db):
            errors = 0
            for _ in range(frames):
                noise = rng.standard_normal((SLOTS, 2 * sent.shape[1])).view(complex)
                heard = (sent + noise * np.sqrt(10 ** (-snr_db / 10) / 2)).astype(np.complex64)
                errors += sum(
                    a != b for a, b in zip(decode(heard, snr_db), frame.blocks, strict=True)
                )
            return errors / frames / SLOTS

        return error_rate

    def whole(snr_db):
        """A slot that is not found counts as lost."""
        with Session(experiment_of(mcs, table, snr_db, int(rng.integers(2**31)))) as session:
            heard = [session.user_capture().samples for _ in range(frames)]
        got = sum(len(set(UserReceiver(frame).decode(x)[0]) & set(frame.blocks)) for x in heard)
        return 1 - got / frames / SLOTS

    own = crossing(known(ours), start_db, blocks)
    theirs = crossing(known(sionna), own - STEP_DB, blocks)
    return frame, theirs, own, crossing(whole, own, blocks)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--blocks", type=int, default=80, help="at each SNR")
    blocks = parser.parse_args().blocks
    print("| MCS | Sionna, channel known | ours, channel known | our whole receiver |")
    print("|---|---|---|---|")
    for (mcs, table), start_db in CASES.items():
        frame, *snrs_db = measure(mcs, table, start_db, blocks)
        name = f"{mcs} of table {table}: {frame.link.modulation}, rate {frame.link.code_rate:.2f}"
        print(f"| {name} |", " | ".join(f"{snr:.1f} dB" for snr in snrs_db), "|", flush=True)
