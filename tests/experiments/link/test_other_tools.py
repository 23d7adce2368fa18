"""The link against py3gpp's sender and receiver, and what `decode` says when blocks are lost."""

import numpy as np
import py3gpp
import pytest
import scipy.fft

from experiments import Experiment, decode
from radio import RadioSettings
from testbed import Capture, Waveform
from testbed.link import Link, Prs
from testbed.recording import write_capture

RATE_HZ, CARRIER_HZ, BLOCKS, CELL = 3.84e6, 3489.42e6, 6, 417


def experiment_of(spacing_khz=30, slots=20, rate_hz=RATE_HZ, **link):
    waveform = Waveform(
        subcarrier_spacing_hz=1e3 * spacing_khz, subcarriers=12 * BLOCKS, symbols=slots, average=14
    )
    radio = RadioSettings(carrier_hz=CARRIER_HZ, sample_rate_hz=rate_hz, rx_channels=(0,))
    return Experiment(radio=radio, waveform=waveform, link=Link(cell_id=CELL, **link))


def py3gpp_block(grid, slot, reserved):
    """MCS 10, with DM-RS in symbols 2 and 11, no xOverhead, and the `reserved` symbols empty."""
    carrier, pdsch = py3gpp.nrCarrierConfig(NSizeGrid=BLOCKS), py3gpp.nrPDSCHConfig()
    carrier.NSlot, pdsch.NSizeBWP, pdsch.PRBSet = slot, BLOCKS, list(range(BLOCKS))
    pdsch.SymbolAllocation, pdsch.DMRS.NIDNSCID = [0, 14], CELL
    pdsch.DMRS.DMRSAdditionalPosition = 1
    channel = np.mean(grid[[2, 11], ::2].ravel() / py3gpp.nrPDSCHDMRS(pdsch, carrier))
    is_data = np.ones(grid.shape, bool)
    is_data[[2, 11], ::2] = is_data[reserved] = False
    soft = py3gpp.nrSymbolDemodulate(grid[is_data] / channel, "16QAM", 0.1)
    soft = soft * (1 - 2.0 * py3gpp.nrPRBS(2**15 + CELL, soft.size))
    rate = 340 / 1024
    size = py3gpp.nrTBS("16QAM", 1, BLOCKS, 156, rate)
    info = py3gpp.nrDLSCHInfo(size, rate)
    words = py3gpp.nrRateRecoverLDPC(soft, size, rate, 0, "16QAM", 1)
    bits = py3gpp.nrLDPCDecode(words, info["BGN"], 6)[0]
    bits, error = py3gpp.nrCRCDecode(bits[: size + info["L"], 0].astype(int), info["CRC"])
    return None if np.any(error) else np.packbits(bits.ravel()).tobytes()


@pytest.mark.parametrize(("spacing_khz", "prs"), [(15, None), (30, Prs())])
def test_py3gpps_receiver_decodes_our_samples(spacing_khz, prs):
    frame = experiment_of(spacing_khz, 2, prs=prs).frame
    carrier = py3gpp.nrCarrierConfig(NSizeGrid=BLOCKS, SubcarrierSpacing=spacing_khz)
    grid = py3gpp.nrOFDMDemodulate(
        carrier, frame.samples, SampleRate=RATE_HZ, CarrierFrequency=CARRIER_HZ
    )
    slots = enumerate(grid.T.reshape(2, 14, -1))
    heard = [py3gpp_block(grid, slot, list(prs.taken) if prs else []) for slot, grid in slots]
    assert tuple(heard) == frame.blocks


@pytest.fixture
def heard(tmp_path):
    def decoded(experiment, samples, *, offset_hz=7e3, echo=(0, 0), gain=1, snr_db=30):
        rng, rate_hz = np.random.default_rng(0), experiment.radio.sample_rate_hz
        turns = np.exp(-2j * np.pi * scipy.fft.fftfreq(samples.size, 1 / rate_hz) * echo[1])
        x = scipy.fft.ifft(scipy.fft.fft(samples / samples.std()) * (1 + echo[0] * turns))
        n = np.arange(int(1.1 * x.size))
        x = x.take(n + 1234, mode="wrap") * np.exp(2j * np.pi * offset_hz * n / rate_hz)
        x += rng.standard_normal(2 * n.size).view(complex) * (10 ** (-snr_db / 10) / 2) ** 0.5
        x = (0.1 * gain * x).view(float).clip(-1, 1).astype(np.float32).view(np.complex64)
        write_capture(tmp_path / "rx", Capture(x[None], rate_hz), carrier_hz=CARRIER_HZ)
        return decode(tmp_path / "rx", experiment)

    return decoded


@pytest.mark.parametrize("carrier_hz", [CARRIER_HZ, 0])
def test_we_decode_py3gpps_samples_with_and_without_the_phase_term(heard, carrier_hz):
    experiment = experiment_of(15, 10)
    carrier = py3gpp.nrCarrierConfig(NSizeGrid=BLOCKS, SubcarrierSpacing=15)
    samples, _ = py3gpp.nrOFDMModulate(
        carrier, experiment.frame.resource_grid.T, SampleRate=RATE_HZ, CarrierFrequency=carrier_hz
    )
    decoded = heard(experiment, samples)
    assert set(decoded.blocks) == set(experiment.frame.blocks)
    assert ["phase term" in note for note in decoded.notes] == [True] * (not carrier_hz)


def test_a_recording_of_the_first_format_decodes_with_an_unchanged_experiment_file(heard):
    first = {"phase_compensation": False, "max_layers": 4, "prs": Prs(shrinks_block=True)}
    sent = experiment_of(**first).frame
    assert set(heard(experiment_of(prs=Prs()), sent.samples).blocks) == set(sent.blocks)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"gain": 14}, "clips"),
        ({"echo": (0.5, 6e-6)}, "lies at least 6."),
        ({"echo": (1.5, 4e-6)}, "beyond the cyclic prefix"),
        ({"snr_db": 5, "echo": (0.5, 1e-6)}, "too low for link.mcs"),
    ],
)
def test_lost_blocks_are_given_their_one_cause(heard, fault, cause):
    experiment = experiment_of(mcs=20)
    decoded = heard(experiment, experiment.frame.samples, **fault)
    assert cause in " ".join(decoded.notes)
    assert len(decoded.quality.causes) == ("snr_db" not in fault)


@pytest.mark.parametrize(("rate_hz", "offset_hz"), [(RATE_HZ, 500e3), (10e6, -3e6)])
def test_a_user_who_tunes_aside_loses_nothing(heard, rate_hz, offset_hz):
    experiment = experiment_of(rate_hz=rate_hz, mcs=20)
    decoded = heard(experiment, experiment.frame.samples, offset_hz=offset_hz)
    assert set(decoded.blocks) == set(experiment.frame.blocks)
    assert decoded.quality.frequency_offset_hz == pytest.approx(offset_hz, abs=50)
    assert "tuning" in decoded.notes[0]
