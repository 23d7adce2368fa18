"""From the transmitter's samples to the converters': a scene seen through a front end.

Everything here is time-domain physics. It knows nothing of OFDM symbols or of cubes, so a
mistake in the estimators' model cannot hide behind the same mistake in the simulation.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from radio._front_end import Hardware
from radio._propagation import BLOCK, Propagation, is_moving, locate, ramp_sum
from radio.interface import RadioSettings
from radio.scene import Echo, Scene
from testbed import InputError, Target
from testbed._arrays import ComplexArray

_EDGE_SAMPLES = 512  # kept clear of the FFT's wrap-around, beyond the longest delay
_MAX_DROP_SAMPLES = 4096
_HARDWARE, _RESTART, _CAPTURES, _CLUTTER, _TARGETS = range(5)  # independent random streams


class Air:
    """`occupancy` is the share of the sampled band that the waveform fills, which relates the
    transmitted power to the SNR of one subcarrier."""

    def __init__(
        self,
        scene: Scene,
        settings: RadioSettings,
        element_positions_m: ArrayLike,
        occupancy: float,
    ) -> None:
        self._settings, self._occupancy = settings, occupancy
        positions_m = np.asarray(element_positions_m, float)
        self._positions_m = positions_m - positions_m.mean()  # ranges count from the array's middle
        self.rng = np.random.default_rng([scene.seed, _CAPTURES, scene.restart])
        self.stage(scene)

    def stage(self, scene: Scene) -> None:
        """Look at another scene. The noise goes on, and does not start again."""
        positions_m = self._positions_m
        if scene.element_shifts_m:
            if len(scene.element_shifts_m) != positions_m.size:
                raise InputError(
                    f"scene.element_shifts_m has {len(scene.element_shifts_m)} entries, "
                    f"but the array has {positions_m.size} elements."
                )
            positions_m = positions_m + scene.element_shifts_m
        rate_hz = self._settings.sample_rate_hz
        self.scene = scene
        self._propagation = Propagation(self._settings.carrier_hz, rate_hz, positions_m)
        self._hardware = Hardware(
            scene.front_end,
            positions_m.size,
            rate_hz,
            np.random.default_rng([scene.seed, _HARDWARE]),
            np.random.default_rng([scene.seed, _RESTART, scene.restart]),
        )
        self._paths = paths_of(scene)

    def truth(self, time_s: float) -> tuple[Target, ...]:
        """The scene's targets at that time. The leakage and the random clutter are not targets."""
        step_s = 1e-4
        targets = []
        for echo in self.scene.targets:
            sine, range_m = locate(echo, time_s + step_s * np.array([-0.5, 0, 0.5]))
            azimuth_deg = math.degrees(math.asin(sine[1]))
            velocity_mps = (range_m[0] - range_m[2]) / step_s
            place = (round(float(v), 8) for v in (azimuth_deg, range_m[1], velocity_mps))
            targets.append(Target(*place, snr_db=echo.snr_db))
        return tuple(targets)

    def receive(
        self, tx_cyclic: ComplexArray | None, first_sample: float, count: int, time_s: float = 0.0
    ) -> ComplexArray:
        """`count` samples a channel, from `first_sample` of the transmitter's cycle onward.

        `time_s` is the scene's time in the middle of them.
        """
        lost = 0
        if self.rng.random() < self.scene.front_end.drop_probability:
            lost = int(self.rng.integers(1, _MAX_DROP_SAMPLES))
        if tx_cyclic is None or not np.any(tx_cyclic):
            signal = np.zeros((self._positions_m.size, count + lost), np.complex64)
        elif self._settings.inverted_spectrum:
            signal = self._signal(tx_cyclic.conj(), first_sample, count + lost, time_s).conj()
        else:
            signal = self._signal(tx_cyclic, first_sample, count + lost, time_s)
        if lost:
            gap = int(self.rng.integers(count // 20, count - count // 20))
            signal = np.delete(signal, slice(gap, gap + lost), axis=1)
        return self._hardware.convert(signal, self.rng)

    def _signal(
        self, tx_cyclic: ComplexArray, first_sample: float, count: int, time_s: float
    ) -> ComplexArray:
        rate_hz, faults = self._settings.sample_rate_hz, self.scene.front_end
        delays_s = [self._propagation.delays_s(e, np.array([time_s])).max() for e, _ in self._paths]
        lead = _EDGE_SAMPLES + math.ceil(max(delays_s, default=0) * rate_hz)
        pairs = scipy.fft.next_fast_len(math.ceil((lead + count + _EDGE_SAMPLES) / (2 * BLOCK)))
        size = 2 * BLOCK * pairs
        middles = np.arange(0, size, BLOCK) + (BLOCK - 1) / 2
        block_times_s = time_s + (middles - lead - (count - 1) / 2) / rate_hz

        whole, fraction = divmod(first_sample - faults.latency_s * rate_hz, 1)
        sent = np.resize(np.roll(tx_cyclic.astype(np.complex64), lead - int(whole)), size)
        # At this level a path of unit gain gives each subcarrier an SNR of 0 dB.
        power = float(np.mean(np.square(np.abs(tx_cyclic)), dtype=np.float64))
        level = math.sqrt(10 ** (faults.noise_dbfs / 10) * self._occupancy / power)
        spectrum = scipy.fft.fft(sent, overwrite_x=True)
        spectrum *= ramp_sum(np.array([level]), np.array([-fraction]), size)
        self._hardware.filter_transmitted(spectrum)

        spectra = self._propagation.static(
            spectrum, [p for p in self._paths if not is_moving(p[0])]
        )
        movers = [path for path in self._paths if is_moving(path[0])]
        if movers:
            blocks = self._propagation.moving(spectrum, *movers[0], block_times_s)
            for mover in movers[1:]:
                blocks += self._propagation.moving(spectrum, *mover, block_times_s)
            spectra += scipy.fft.fft(blocks.swapaxes(0, 1).reshape(-1, size), overwrite_x=True)
        self._hardware.filter_received(spectra)
        samples: ComplexArray = scipy.fft.ifft(spectra, overwrite_x=True)
        self._hardware.mix(samples, block_times_s, self.rng)
        return samples[:, lead : lead + count]


def paths_of(scene: Scene) -> list[tuple[Echo, complex]]:
    """Every path with its complex gain, whose phase is the reflector's own. Targets come last."""
    rng = np.random.default_rng([scene.seed, _CLUTTER])
    paths = []
    for place, spread, strength, turn in rng.random((scene.clutter, 4)):
        echo = Echo(
            azimuth_deg=160 * place - 80,
            range_m=float(np.interp(spread, (0, 1), scene.clutter_range_m)),
            snr_db=float(np.interp(strength, (0, 1), scene.clutter_snr_db)),
        )
        paths.append((echo, turn))
    if scene.leakage_snr_db is not None:
        direct = Echo(azimuth_deg=scene.leakage_azimuth_deg, range_m=0, snr_db=scene.leakage_snr_db)
        paths.append((direct, 0.0))
    turns = np.random.default_rng([scene.seed, _TARGETS]).random(len(scene.targets))
    paths += zip(scene.targets, turns, strict=True)
    return [(e, 10 ** (e.snr_db / 20) * complex(np.exp(2j * np.pi * turn))) for e, turn in paths]
