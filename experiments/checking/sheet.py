"""Findings as `isac check` prints them."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from dataclasses import asdict

from experiments._console.wording import headline
from experiments.checking import Figures, Findings
from experiments.checking._link import LEAST_FRAMES_PER_S, cable_rows
from experiments.experiment import Experiment
from experiments.link.checks import link_rows
from radio.devices import device_for

_HEADINGS = ("", "azimuth", "range", "velocity")
_WIDTHS = (18, 16, 20, 0)  # characters, chosen to fit 80 columns


def as_json(findings: Findings) -> str:
    figures = {k: v if math.isfinite(v) else None for k, v in asdict(findings.figures).items()}
    return json.dumps({**figures, "errors": findings.errors, "warnings": findings.warnings})


def as_text(experiment: Experiment, figures: Figures) -> str:
    f, device = figures, device_for(experiment.radio)
    axes = [
        _HEADINGS,
        (
            "resolution",
            _told("{}°", f.azimuth_resolution_deg),
            _told("{} m", f.range_resolution_m),
            _told("{} m/s", f.velocity_resolution_mps),
        ),
        (
            "unambiguous span",
            _told("±{}°", f.max_azimuth_deg),
            _told("{} to {} m", f.min_range_m, f.max_range_m),
            _told("±{} m/s", f.max_velocity_mps),
        ),
        (
            f"bound at {f.snr_db:g} dB",
            _told("{}°", f.azimuth_std_deg),
            _told("{} m", f.range_std_m),
            _told("{} m/s", f.velocity_std_mps),
        ),
    ]
    link = f" over {device.link}" if device else ""
    link += ", too few to follow people" * (f.frames_per_s < LEAST_FRAMES_PER_S)
    lobes = _told("beyond ±{}°", f.max_azimuth_deg) if f.has_grating_lobes else "none"
    per_minute = 60 * f.frames_per_s * f.disk_bytes_per_frame
    others = [
        *link_rows(experiment, f.disk_bytes_per_frame),
        ("a walking person", _seen(experiment, f)),
        ("cyclic prefix", _told("reaches {} m", f.prefix_reach_m)),
        ("grating lobes", lobes),
        *_waveform_rows(f),
        ("data rate", _told("{} MB/s while capturing", f.stream_bytes_per_s / 1e6)),
        *cable_rows(experiment),
        ("frame rate", _told("at most {} a second", f.frames_per_s) + link),
        (
            "disk use",
            _told(
                "{} MB a frame, at most {} GB a minute",
                f.disk_bytes_per_frame / 1e6,
                per_minute / 1e9,
            ),
        ),
    ]
    return "\n\n".join([headline(experiment), _aligned(axes), _aligned(others)])


def _waveform_rows(f: Figures) -> Iterator[tuple[str, str]]:
    if not math.isnan(f.peak_to_average_db):
        yield "peak to average", _told("{} dB", f.peak_to_average_db)
    if not math.isnan(f.sidelobe_db):
        place = (f.sidelobe_range_m, f.sidelobe_velocity_mps)
        yield (
            "highest sidelobe",
            f"{f.sidelobe_db:.1f} dB, " + _told("{} m and {} m/s away", *place),
        )


def _seen(experiment: Experiment, figures: Figures) -> str:
    scene, is_capped = experiment.scene, figures.person_range_m >= figures.prefix_reach_m
    range_m = float(f"{figures.person_range_m:.2g}")
    reach = "as far as the cyclic prefix reaches" if is_capped else _told("to about {} m", range_m)
    given = "" if scene.is_physical else ", by a typical radio with patch antennas at these gains"
    return f"is seen {reach}{given}"


def _told(form: str, *values: float) -> str:
    """Three significant digits, with no exponent for a large value."""
    if any(math.isnan(value) for value in values):
        return "not measured"
    return form.format(*(f"{v:.0f}" if abs(v) >= 999.5 else f"{v:.3g}" for v in values))


def _aligned(rows: list[tuple[str, str, str, str]] | list[tuple[str, str]]) -> str:
    cells = (zip(row, _WIDTHS, strict=False) for row in rows)
    return "\n".join(" ".join(c.ljust(width) for c, width in row).rstrip() for row in cells)
