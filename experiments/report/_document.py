"""The report's words and tables."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Iterator, Mapping
from importlib.resources import files

from experiments._console.wording import FLAG_ADVICE, counted
from experiments.experiment_file import dump_experiment
from experiments.report import _object_text
from experiments.report._digest import Digest
from experiments.report._figures import Picture
from experiments.report._html import Markup, join, table, tag
from experiments.report._radio_text import Rows, link_table, settings
from experiments.report._target_text import accuracy_table
from experiments.run_folder import GRID
from testbed import Flag
from testbed.capture import ordered

_CAPTIONS = {
    "estimates": "Each estimate, with a bar of one standard deviation.",
    "errors": "Estimate minus truth, in each frame that found the target.",
    "plan": "The estimates from above.",
    "micro-doppler": "Micro-Doppler: the whole scene’s strongest echo at each velocity.",
    "range-velocity": "Range and velocity, with what was found ringed.",
    "range-azimuth": "Range and azimuth, with what was found ringed.",
    "floor-plan": "Each object’s trail, numbered at its end, with 95% error ellipses along it. "
    "Where its azimuth is not known, it is drawn as arcs at its range.",
    "stations": "Each station’s status through the run. Only one that is used counts.",
    "breathing": "Each still person’s chest movement, and their rate with its 95% error bar. "
    "Which way is in cannot be known. This is no medical device.",
    "objects": "Each object over time. A band around x or y is its 95% error bar. Hollow marks "
    "are predictions.",
    "object-doppler": "The micro-Doppler of each object, or of the six that last longest. Dots "
    "are the body’s velocity. Where two objects share a range cell, each velocity is shown "
    "for the one with the nearer echo. A frame’s columns are stretched to reach the next frame.",
    "gospa": "GOSPA through the run.",
    "link": "The equalised symbols of one frame, and the link through the run.",
    "calibration": "Each channel's measured response, which the calibration divides out.",
    "receivers": "Each receiver through the run.",
}
NEEDS_CUBES = "This run kept only its results. Maps and micro-Doppler need --keep cubes or samples."
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def document(
    title: str, digest: Digest, pictures: Mapping[str, Picture], quality: Rows | None, how: Rows
) -> str:
    """`quality` describes the calibration, if there is one, and `how` the processing."""

    def figures(*names: str) -> Markup:
        drawn = [_figure(pictures[name]) for name in names if name in pictures]
        return tag("div", *drawn, class_="figures") if drawn else Markup()

    experiment, is_site, title = (
        digest.experiment,
        bool(digest.setup.stations),
        digest.anonymiser.text(title),
    )
    thinned = f"One frame in {digest.stride} is drawn, and flagged ones besides; all are scored."
    thinned = tag("p", thinned) if digest.stride > 1 else ""
    no_calibration = "None was used. " + FLAG_ADVICE[Flag.UNCALIBRATED] * (
        digest.setup.grid.shape[0] > 1
    )
    sections: dict[str, list[str]]
    if digest.objects.frames:
        sections = {
            "Stations": [*digest.site.listing(), figures("stations")] if is_site else [],
            "Objects": [*_object_text.listing(digest), thinned, figures("floor-plan", "objects")],
            "Breathing": [*_object_text.breathing(digest), figures("breathing")],
            "Micro-Doppler": [figures("object-doppler"), figures("micro-doppler")],
            "Objects against the truth": [*_object_text.against_truth(digest), figures("gospa")],
            "Accuracy": [*accuracy_table(digest), figures("errors")]
            if digest.accuracy.frames
            else [],
            "Estimates over time": [figures("estimates"), figures("plan")],
        }
    else:
        sections = {
            "Accuracy": [*accuracy_table(digest), figures("errors")],
            "Estimates over time": [
                "" if digest.estimates else tag("p", "No frame holds a target."),
                thinned,
                figures("estimates"),
                figures("plan", "micro-doppler"),
            ],
        }
    sections |= {
        "Link": [*link_table(digest), figures("link")],
        "Maps": [*_example(digest), figures("range-velocity", "range-azimuth")],
        "Flagged frames": [*_flagged(digest)],
        "Calibration and receivers": [
            tag("p", no_calibration) if quality is None else table((), quality, class_="pairs"),
            figures("calibration"),
            figures("receivers"),
        ],
        "Settings": [
            table((), [*settings(digest), *how], class_="pairs"),
            tag(
                "details",
                tag("summary", "Every setting, as an experiment file"),
                tag("pre", dump_experiment(experiment, grid_file=GRID)),
            )
            if digest.setup.has_radio
            else "",
        ],
    }
    if is_site:
        del sections["Maps"], sections["Calibration and receivers"]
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
        tag("p", digest.setup.headline),
        tag("p", experiment.note, class_="note") if experiment.note else "",
    )
    parts = (
        tag("section", tag("h2", name), *content)
        for name, content in sections.items()
        if any(content)
    )
    body = tag("body", top, _verdict(digest), *parts)
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"


def _figure(picture: Picture) -> Markup:
    caption = _CAPTIONS[picture.name]
    pdf = f"data:application/pdf;base64,{b64encode(picture.pdf).decode()}"
    return tag(
        "figure",
        tag("img", src=f"data:image/png;base64,{b64encode(picture.png).decode()}", alt=caption),
        tag("figcaption", caption, " ", tag("a", "PDF", href=pdf, download=f"{picture.name}.pdf")),
        class_="page" if picture.is_wide else "column",
    )


def _verdict(digest: Digest) -> Markup:
    size = f"{counted(digest.length, 'frame')}"
    size += f" over {digest.duration_s:.4g} s" if digest.duration_s else ""
    found = counted(digest.estimates, "estimate")
    if digest.objects.frames:
        found = counted(len(digest.objects.lives), "object")
    size += f", with {found}."
    left_out = [tag("p", tag("b", "⚠ "), line) for line in digest.site.left_out()]
    if not (digest.flags or left_out):
        return tag("div", tag("p", tag("b", "✓ No flags"), f" in {size}"), class_="verdict")
    lines = [
        tag(
            "p",
            tag("b", f"⚠ {flag}"),
            f" in {counted(digest.flags[flag], 'frame')}. {FLAG_ADVICE[flag]}",
        )
        for flag in ordered(digest.flags)
    ]
    return tag("div", tag("p", size), *left_out, *lines, class_="verdict doubt")


def _example(digest: Digest) -> Iterator[str]:
    if not digest.setup.has_cubes:
        yield tag("p", NEEDS_CUBES)
        return
    if (frame := digest.example) is None:
        yield tag("p", "No frame could be demodulated, so there are no maps.")
        return
    static = ", without the static scene" if digest.setup.removes_static(frame) else ""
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
                ", ".join(getattr(each.first, "site_flags", each.first.flags)),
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
