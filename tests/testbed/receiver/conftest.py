import numpy as np
import pytest

from testbed import Capture

C = 299_792_458.0


@pytest.fixture(scope="session")
def air():
    """A channel of the tests' own, which shares nothing with the receiver or the simulated radio.

    Paths are (range in m, level in dB, frequency in Hz), and reach each channel with some phase.
    `start` is the index, any fraction included, at which a frame begins on a path of range zero.
    """

    def receive(frame, paths, start=0.0, *, count=None, channels=2, snr_db=30, seed=0, filt=None):
        rng = np.random.default_rng(seed)
        count, rate_hz = count or frame.capture_length, frame.sample_rate_hz
        cycles = np.fft.fftfreq(frame.length)
        spectrum = np.fft.fft(frame.samples) * (1 if filt is None else filt(cycles * rate_hz))
        samples = np.zeros((channels, count), complex)
        for range_m, level_db, frequency_hz in paths:
            delay = start + 2 * range_m / C * rate_hz
            echo = np.resize(np.fft.ifft(spectrum * np.exp(-2j * np.pi * cycles * delay)), count)
            echo *= np.exp(2j * np.pi * frequency_hz / rate_hz * np.arange(count))
            samples += 10 ** (level_db / 20) * np.exp(2j * np.pi * rng.random((channels, 1))) * echo
        sigma = frame.subcarrier_gain / np.sqrt(2 * frame.fft_size) * 10 ** (-snr_db / 20)
        samples += sigma * rng.standard_normal((channels, 2 * count)).view(complex)
        return Capture((samples / 8).astype(np.complex64), rate_hz)

    return receive
