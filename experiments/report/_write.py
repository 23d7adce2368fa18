"""Read a recording once, and write its report."""

from __future__ import annotations

import os
from collections.abc import Callable
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from experiments._output.places import check_folder_name, check_free, new_folder
from experiments._output.setup import Setup
from experiments._parallel.generators import closing_source
from experiments.playback import Playback
from experiments.report._digest import Digest
from experiments.site import SitePlayback, is_site_file
from experiments.tracks import tracker_for, with_tracks
from testbed import InputError
from testbed.support.checks import check_span
from testbed.support.files import PathLike, create
from testbed.support.text import write_new


def write_report(
    playback: Playback | SitePlayback | PathLike,
    out: PathLike,
    *,
    title: str = "Run",
    track: bool = False,
    frame: int | None = None,
    on_frame: Callable[[], None] | None = None,
) -> Path:
    """Write `out/report.html`, and each figure as PDF and PNG in `out/figures`.

    Args:
        playback: A recording or a site, or its path. A recording's objects are reported if it was
            opened with them.
        out: A folder; or an `.html` file, with the figures in `NAME-figures` beside it. Nothing is
            overwritten.
        title: The page's heading.
        track: Follow the targets, and colour them by track.
        frame: The one that the maps and the constellation show. By default, one near the middle.
        on_frame: Called after each frame, as for a progress bar.

    Returns:
        The page's path.
    """
    from experiments.report._document import NEEDS_CUBES, document
    from experiments.report._figures import draw_all

    if isinstance(playback, str | os.PathLike):
        playback = SitePlayback(playback) if is_site_file(playback) else Playback(playback)
    out, length, setup = Path(out), len(playback), Setup.of(playback)
    page, figures = out / "report.html", out / "figures"
    if out.suffix.lower() in (".html", ".htm"):
        page, figures = out, out.with_name(f"{out.stem}-figures")
    else:
        check_folder_name(out, "an .html file or a folder; the figures come as PDF and PNG")
    check_free(page, figures)
    check_span("frame", frame, 0, length - 1)
    if isinstance(playback, SitePlayback):
        if not length:
            raise InputError("A site with no end has no report. Name its stations' recorded runs.")
        if track or frame is not None:
            raise InputError("--frame and --track are for one station's run, and not for a site.")
    elif frame is not None and not setup.has_cubes:
        raise InputError(f"--frame picks the frame of the maps. {NEEDS_CUBES}")
    elif frame is not None and playback[frame].cube is None:
        raise InputError(f"Frame {frame} could not be demodulated and has no maps. Choose another.")

    digest = Digest(setup, length, frame)
    source = with_tracks(playback, tracker_for(setup.experiment)) if track else playback
    with closing_source(source) as results:
        for result in results:
            digest.add(result)
            if on_frame:
                on_frame()
    calibration = None if isinstance(playback, SitePlayback) else playback.calibration
    pictures = draw_all(digest, calibration)
    quality = None if calibration is None else calibration.summary()
    try:
        release = version("isac-testbed")
    except PackageNotFoundError:
        release = "(not installed)"
    how = [
        ("Estimation", _processing(playback, digest, track)),
        ("Software", f"isac-testbed {release}"),
    ]
    text = document(title, digest, pictures, quality, how)
    with new_folder(figures):
        for picture in pictures.values():
            for suffix, content in (("png", picture.png), ("pdf", picture.pdf)):
                with create(figures / f"{picture.name}.{suffix}") as file:
                    file.write(content)
        write_new(page, text)
    return page


def _processing(playback: Playback | SitePlayback, digest: Digest, track: bool) -> str:
    if isinstance(playback, SitePlayback):
        return "every station’s detections, fused in one tracker"
    settings = playback.experiment.estimate
    counting = f"false-alarm rate {settings.false_alarm:g}"
    detector = playback.own_parts.get("detector", "CFAR detection")
    steps = [
        detector if settings.objects and digest.lists_detections else playback.method_name,
        counting if settings.targets is None else f"target count set to {settings.targets}",
        "background subtracted" if playback.background is not None else "",
        "static scene removed" if settings.remove_static else "",
        "components grouped" if settings.group else "",
        "tracked" if track else "",
        "objects followed" if settings.objects else "",
        *(f"{kind} {name}" for kind, name in playback.own_parts.items() if kind == "tracker"),
    ]
    return ", ".join(filter(None, steps))
