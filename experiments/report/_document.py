"""The report's words and tables."""

from __future__ import annotations

import math
from base64 import b64encode
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files

from experiments._wording import FLAG_ADVICE, UNKNOWN, counted, headline, signed, with_error
from experiments.experiment_file import dump_experiment
from experiments.report._digest import Digest
from experiments.report._figures import Picture
from experiments.report._html import Markup, join, table, tag
from testbed import Flag
from testbed._axes import resolution
from testbed.capture import ordered

_QUANTITIES = {
    "azimuth_deg": "Azimuth (°)",
    "range_m": "Range (m)",
    "velocity_mps": "Velocity (m/s)",
}
_CAPTIONS = {
    "estimates": "Each estimate, with a bar of one standard deviation.",
    "errors": "Estimate minus truth, in each frame that found the target.",
    "plan": "The estimates from above.",
    "micro-doppler": "Micro-Doppler: the strongest echo at each velocity.",
    "range-velocity": "Range and velocity, with the estimates ringed.",
    "range-azimuth": "Range and azimuth, with the estimates ringed.",
    "calibration": "Each channel's measured response, which the calibration divides out.",
    "receivers": "Each receiver through the run.",
}
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
Rows = Sequence[tuple[str, str]]


def document(
    title: str, digest: Digest, pictures: Mapping[str, Picture], quality: Rows | None, how: Rows
) -> str:
    """`quality` describes the calibration, if there is one, and `how` the processing."""

    def figures(*names: str) -> Markup:
        return tag("div", *(_figure(pictures[n]) for n in names if n in pictures), class_="figures")

    experiment = digest.experiment
    thinned = f"One frame in {digest.stride} is drawn, and flagged ones besides; all are scored."
    no_calibration = "None was used. " + FLAG_ADVICE[Flag.UNCALIBRATED] * (
        experiment.grid.shape[0] > 1
    )
    sections: dict[str, list[str]] = {
        "Accuracy": [*_accuracy(digest), figures("errors")],
        "Estimates over time": [
            "" if digest.estimates else tag("p", "No frame holds a target."),
            tag("p", thinned) if digest.stride > 1 else "",
            figures("estimates"),
            figures("plan", "micro-doppler"),
        ],
        "Maps": [*_example(digest), figures("range-velocity", "range-azimuth")],
        "Flagged frames": [*_flagged(digest)],
        "Calibration and receivers": [
            tag("p", no_calibration) if quality is None else table((), quality, class_="pairs"),
            figures("calibration"),
            figures("receivers"),
        ],
        "Settings": [
            table((), [*_settings(digest), *how], class_="pairs"),
            tag(
                "details",
                tag("summary", "Every setting, as an experiment file"),
                tag("pre", dump_experiment(experiment)),
            ),
        ],
    }
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", **{"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{title}: ISAC testbed report"),
        tag("style", Markup(files("experiments.report").joinpath("report.css").read_text("utf-8"))),
    )
    top = tag(
        "header",
        tag("p", "ISAC testbed report", class_="kind"),
        tag("h1", title),
        tag("p", headline(experiment)),
        tag("p", experiment.note, class_="note") if experiment.note else "",
    )
    parts = (tag("section", tag("h2", name), *content) for name, content in sections.items())
    body = tag("body", top, _verdict(digest), *parts)
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"


def _figure(picture: Picture) -> Markup:
    caption = _CAPTIONS[picture.name]
    pdf = f"data:application/pdf;base64,{b64encode(picture.pdf).decode()}"
    return tag(
        "figure",
        tag("img", src=f"data:image/png;base64,{b64encode(picture.png).decode()}", alt=caption),
        tag("figcaption", caption, " ", tag("a", "PDF", href=pdf, download=f"{picture.name}.pdf")),
    )


def _verdict(digest: Digest) -> Markup:
    size = f"{counted(digest.length, 'frame')}"
    size += f" over {digest.duration_s:.4g} s" if digest.duration_s else ""
    size += f", with {counted(digest.estimates, 'estimate')}."
    if not digest.flags:
        return tag("div", tag("p", tag("b", "✓ No flags"), f" in {size}"), class_="verdict")
    lines = [
        tag(
            "p",
            tag("b", f"⚠ {flag}"),
            f" in {counted(digest.flags[flag], 'frame')}. {FLAG_ADVICE[flag]}",
        )
        for flag in ordered(digest.flags)
    ]
    return tag("div", tag("p", size), *lines, class_="verdict doubt")


def _accuracy(digest: Digest) -> Iterator[str]:
    accuracy = digest.accuracy
    truth = next((frame.truth for frame in digest.drawn if frame.truth), None)
    if not accuracy.frames:
        unknown = (
            "The truth is not known. To score surveyed targets, list them as [[truth]] in a copy "
            "of the experiment file, and give that with --experiment."
        )
        yield tag("p", "Every frame is flagged, so none is scored." if truth else unknown)
        return
    rows, named = [], set()
    for score in accuracy.scores():
        lead = ["", ""]
        if score.target not in named:
            named.add(score.target)
            lead = [f"Target {score.target + 1}", f"{score.found:,} of {score.frames:,}"]
        start = getattr(truth[score.target], score.quantity) if truth else math.nan
        bias = _figure_of(score.bias)
        bias = with_error(score.bias, score.bias_std) if score.bias_std > 0 else bias
        spreads = map(_figure_of, (score.rmse, score.bound, score.stated_std))
        rows.append([*lead, _QUANTITIES[score.quantity], signed(start, 2), bias, *spreads])
    heads = ("Truth", "Found in", "Quantity", "At first", "Bias", "RMSE", "Bound", "Error bar")
    yield table(heads, rows, id="accuracy", class_="numbers")
    simulated = truth and math.isfinite(truth[0].snr_db)
    left_out = digest.length - accuracy.frames
    yield tag(
        "p",
        f"Scored over {counted(accuracy.frames, 'frame')}",
        f", leaving out {left_out:,} flagged. " if left_out else ". ",
        "A target is found when an estimate lies within one resolution cell of it",
        " in range and velocity" if digest.flags[Flag.UNCALIBRATED] else "",
        f", and misses do not enter the errors. {counted(accuracy.unmatched, 'estimate')} matched "
        "no target. Bias is estimate minus truth, ± its standard error. The bound is the root "
        f"Cramér-Rao bound at the {'scene’s' if simulated else 'measured'} SNR, and the error bar "
        "is the estimator’s own; both are RMS over the frames. Both cover noise, and the range’s "
        "error bar also the doubt in range zero, so an error "
        f"in the calibration{'' if simulated else ' or the survey'} shows as bias.",
        class_="small",
    )


def _figure_of(value: float) -> str:
    if not math.isfinite(value):
        return UNKNOWN
    return signed(value, min(max(2 - math.floor(math.log10(abs(value) or 1)), 0), 9))


def _example(digest: Digest) -> Iterator[str]:
    if (frame := digest.example) is None:
        yield tag("p", "No frame could be demodulated, so there are no maps.")
        return
    static = ", without the static scene" if digest.experiment.estimate.remove_static else ""
    yield tag(
        "p",
        f"Frame {frame.frame}, at {frame.time_s:.4g} s{static}. "
        "Maps are tapered, so they resolve less than the estimator does.",
    )


def _flagged(digest: Digest) -> Iterator[str]:
    if digest.stretches:
        rows = [
            (
                f"{each.first.frame}" + (f"–{each.last}" if each.last > each.first.frame else ""),
                f"{each.first.time_s:.3f}",
                ", ".join(each.first.flags),
                " ".join(each.first.notes),
            )
            for each in digest.stretches
        ]
        yield table(("Frames", "From (s)", "Flags", "What the first one says"), rows, id="flagged")
    else:
        uncalibrated = digest.flags[Flag.UNCALIBRATED]
        yield tag("p", "None, except that the run is uncalibrated." if uncalibrated else "None.")
    if digest.unlisted:
        more = counted(digest.unlisted, "more flagged frame")
        yield tag("p", f"And {more}. The CSV from isac export lists them all.")
    if digest.notes:
        notes = [f"{text} ({counted(n, 'frame')})" for text, n in digest.notes.most_common()]
        summary = tag("summary", "The first notes on the other frames")
        yield tag("details", summary, tag("ul", join(tag("li", note) for note in notes)))


def _settings(digest: Digest) -> Rows:
    experiment = digest.experiment
    radio, waveform, grid = experiment.radio, experiment.waveform, experiment.grid
    sine, range_m, velocity_mps = resolution(grid)
    cells = ((math.degrees(sine), "° at broadside"), (range_m, " m"), (velocity_mps, " m/s"))
    gains = f"RX gain {radio.rx_gain_db:g} dB, TX attenuation {radio.tx_attenuation_db:g} dB"
    return [
        ("Radio", ", ".join(filter(None, [radio.driver, radio.model, radio.address, gains]))),
        ("Carrier", f"{radio.carrier_hz / 1e9:.9g} GHz, at {radio.sample_rate_hz / 1e6:.9g} MS/s"),
        ("Elements (mm)", ", ".join(f"{1e3 * x:.1f}" for x in grid.element_positions_m)),
        (
            "Waveform",
            f"{waveform.subcarriers} subcarriers {waveform.subcarrier_spacing_hz / 1e3:g} kHz "
            f"apart, {waveform.modulation.upper()}, {counted(waveform.symbols, 'symbol')}"
            + (f", each the mean of {waveform.average}" if waveform.average > 1 else ""),
        ),
        ("Resolution cell", ", ".join(f"{v:.3g}{unit}" for v, unit in cells if math.isfinite(v))),
    ]
