"""Where a signal lies on the air, and whether it may be sent there without a licence."""

from __future__ import annotations

import numpy as np
import scipy.fft

from radio.interface import RadioSettings
from testbed import InputError
from testbed.support.arrays import ComplexArray

# The ITU's Radio Regulations, 5.138 and 5.150. Each country allows only some, and at some power.
ISM_BANDS_HZ = (
    (6.765e6, 6.795e6),
    (13.553e6, 13.567e6),
    (26.957e6, 27.283e6),
    (40.66e6, 40.70e6),
    (433.05e6, 434.79e6),
    (902e6, 928e6),
    (2.4e9, 2.5e9),
    (5.725e9, 5.875e9),
    (24e9, 24.25e9),
    (61e9, 61.5e9),
    (122e9, 123e9),
    (244e9, 246e9),
)
_OUTSIDE_SHARE = 0.005  # of the power on each side of an occupied band: the same regulations, 1.153


def occupied_band_hz(samples: ComplexArray, rate_hz: float) -> tuple[float, float]:
    """The lowest and highest offset from the oscillator of a repeating signal."""
    below = np.cumsum(np.fft.fftshift(np.abs(scipy.fft.fft(samples)) ** 2), dtype=float)
    if not below[-1]:
        return 0.0, 0.0
    edges = np.searchsorted(below / below[-1], [_OUTSIDE_SHARE, 1 - _OUTSIDE_SHARE])
    low_hz, high_hz = (edges - samples.size // 2) * rate_hz / samples.size
    return float(low_hz), float(high_hz)


def may_send(settings: RadioSettings, low_hz: float, high_hz: float) -> bool:
    """Whether these offsets from the carrier may be used. The carrier counts too, as it leaks."""
    low_hz, high_hz = settings.carrier_hz + min(low_hz, 0), settings.carrier_hz + max(high_hz, 0)
    is_free = any(low <= low_hz and high_hz <= high for low, high in ISM_BANDS_HZ)
    return is_free or settings.licensed or settings.receive_only


def check_band(settings: RadioSettings, low_hz: float = 0.0, high_hz: float = 0.0) -> None:
    """Refuse what `may_send` does not allow."""
    if may_send(settings, low_hz, high_hz):
        return
    carrier_hz = settings.carrier_hz
    edges = dict.fromkeys(f"{(carrier_hz + edge) / 1e6:.2f}" for edge in (low_hz, high_hz))
    low, high = min(ISM_BANDS_HZ, key=lambda band: max(band[0] - carrier_hz, carrier_hz - band[1]))
    raise InputError(
        f"The signal at {' to '.join(edges)} MHz is not within an ISM band, so it is not sent. "
        f"The nearest band is {low / 1e6:g} to {high / 1e6:g} MHz: change radio.carrier_hz. If you "
        "hold a licence there, or work on cables, set licensed = true in [radio]."
    )


def check_samples(settings: RadioSettings, samples: ComplexArray) -> None:
    """As `check_band`, for the band that `samples` occupy behind any converter."""
    half_hz = settings.sample_rate_hz / 2
    if not may_send(settings, -half_hz, half_hz):
        low_hz, high_hz = occupied_band_hz(samples, settings.sample_rate_hz)
        if settings.inverted_spectrum:
            low_hz, high_hz = -high_hz, -low_hz
        check_band(settings, low_hz, high_hz)
