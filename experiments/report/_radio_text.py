"""The report's tables on the radio: its link and its settings."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from experiments._console.wording import counted
from experiments._output.link import link_figures
from experiments.report._digest import Digest
from experiments.report._html import table, tag
from testbed.model.axes import resolution

Rows = Sequence[tuple[str, str]]


def link_table(digest: Digest) -> Iterator[str]:
    if (log := digest.link).example is None:
        return
    throughput_bps, snr_db, evm_percent = log.means()
    rows = link_figures(throughput_bps, log.block_errors, log.blocks, snr_db, evm_percent)
    yield table(
        (), [("Modulation", log.example.modulation.upper()), *rows], id="link", class_="pairs"
    )
    yield tag(
        "p",
        f"What {digest.setup.link_receiver} received, over {counted(log.frames, 'frame')}. "
        "Throughput counts the blocks that passed their CRC, over the time that the frames were on "
        "the air. It and the SNR are means of the frames, and the EVM is their RMS.",
        class_="small",
    )


def settings(digest: Digest) -> Rows:
    if digest.setup.is_stand_in:
        return []
    experiment = digest.experiment
    radio, waveform, grid = experiment.radio, experiment.waveform, digest.setup.grid
    sine, range_m, velocity_mps = resolution(grid)
    cells = ((math.degrees(sine), "° at broadside"), (range_m, " m"), (velocity_mps, " m/s"))
    cell = ("Resolution cell", ", ".join(f"{v:.3g}{unit}" for v, unit in cells if math.isfinite(v)))
    elements = ("Elements (mm)", ", ".join(f"{1e3 * x:.1f}" for x in grid.element_positions_m))
    if not digest.setup.has_radio:
        sizes = zip(grid.shape, ("antenna", "subcarrier", "symbol"), strict=True)
        return [("A frame", ", ".join(counted(*size) for size in sizes)), elements, cell]
    carried = waveform.modulation.upper() if waveform.grid is None else "your own grid"
    if link := experiment.link:
        carried = f"NR downlink at MCS {link.mcs}, sensed on {experiment.estimate.sense_on}"
    gains = f"RX gain {radio.rx_gain_db:g} dB, TX attenuation {radio.tx_attenuation_db:g} dB"
    return [
        ("Radio", ", ".join(filter(None, [radio.driver, radio.model, gains]))),
        ("Carrier", f"{radio.carrier_hz / 1e9:.9g} GHz, at {radio.sample_rate_hz / 1e6:.9g} MS/s"),
        elements,
        (
            "Waveform",
            f"{waveform.subcarriers} subcarriers {waveform.subcarrier_spacing_hz / 1e3:g} kHz "
            f"apart, {carried}, {counted(waveform.symbols, 'symbol')}"
            + (f", each the mean of {waveform.average}" if waveform.average > 1 else ""),
        ),
        cell,
    ]
