"""Read a recording once, and write its report."""

from __future__ import annotations

import os
from collections.abc import Callable
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from experiments._outputs import check_folder_name, check_free, new_folder
from experiments._streams import closing_source
from experiments.playback import Playback
from experiments.report._digest import Digest
from experiments.tracks import with_tracks
from testbed import InputError
from testbed._checks import check_span
from testbed._files import PathLike, create
from testbed._text import write_new


def write_report(
    playback: Playback | PathLike,
    out: PathLike,
    *,
    title: str = "Run",
    track: bool = False,
    frame: int | None = None,
    on_frame: Callable[[], None] | None = None,
) -> Path:
    """Write `out/report.html`, and each figure as PDF and PNG in `out/figures`. Return the former.

    If `out` ends in `.html` it is the report, with the figures in `NAME-figures` beside it. The
    maps show `frame`, or else an unflagged frame near the middle. Nothing is overwritten.
    """
    from experiments.report._document import document
    from experiments.report._figures import draw_all

    if isinstance(playback, str | os.PathLike):
        playback = Playback(playback)
    out, length = Path(out), len(playback)
    page, figures = out / "report.html", out / "figures"
    if out.suffix.lower() in (".html", ".htm"):
        page, figures = out, out.with_name(f"{out.stem}-figures")
    else:
        check_folder_name(out, "an .html file or a folder; the figures come as PDF and PNG")
    check_free(page, figures)
    check_span("frame", frame, 0, length - 1)
    if frame is not None and playback[frame].cube is None:
        raise InputError(f"Frame {frame} could not be demodulated and has no maps. Choose another.")

    digest = Digest(playback.experiment, length, frame)
    with closing_source(with_tracks(playback) if track else playback) as results:
        for result in results:
            digest.add(result)
            if on_frame:
                on_frame()
    calibration = playback.calibration
    pictures = draw_all(digest, calibration)
    quality = None if calibration is None else calibration.summary()
    text = document(title, digest, pictures, quality, _processing(playback, track))
    with new_folder(figures):
        for picture in pictures.values():
            for suffix, content in (("png", picture.png), ("pdf", picture.pdf)):
                with create(figures / f"{picture.name}.{suffix}") as file:
                    file.write(content)
        write_new(page, text)
    return page


def _processing(playback: Playback, track: bool) -> list[tuple[str, str]]:
    settings = playback.experiment.estimate
    counting = f"false-alarm rate {settings.false_alarm:g}"
    steps = [
        playback.method_name,
        counting if settings.targets is None else f"target count set to {settings.targets}",
        "background subtracted" if playback.background is not None else "",
        "static scene removed" if settings.remove_static else "",
        "components grouped" if settings.group else "",
        "tracked" if track else "",
    ]
    try:
        release = version("isac-testbed")
    except PackageNotFoundError:
        release = "(not installed)"
    return [("Estimation", ", ".join(filter(None, steps))), ("Software", f"isac-testbed {release}")]
