"""A run as one SigMF archive, with the SHA-512 that a live run has no time for."""

from __future__ import annotations

import io
import json
import tarfile
from pathlib import Path

from experiments._output.places import check_free
from experiments.run_folder import _layout as layout
from testbed import InputError
from testbed.recording.meta import META
from testbed.recording.writing import with_sha512
from testbed.support.disk import claim_room, keep_room
from testbed.support.files import PARTIAL, PathLike, create


def archive_run(folder: PathLike, out: PathLike) -> list[str]:
    """Write a run's folder as a tar file, whose every sound frame has `core:sha512`.

    Args:
        folder: The run, which is left as it is.
        out: The new `.sigmf` file. Unpacked, it is the run again.

    Returns:
        What is wrong with each damaged frame. Those are stored as they are.
    """
    folder, out, faults = Path(folder), Path(out), []
    if not layout.is_run(folder):
        raise InputError(f"{folder} is not a run's folder, and only those are archived.")
    check_free(out)
    places = (folder, folder / layout.USER)
    paths = sorted(path for place in places for path in place.glob("*") if path.is_file())
    paths = [path for path in paths if path.suffix != PARTIAL and layout.belongs(path.name)]
    claim_room(out, sum(path.stat().st_size for path in paths))
    with create(out) as file, tarfile.open(fileobj=file, mode="w") as archive:
        for path in paths:
            member = tarfile.TarInfo(Path(out.stem, path.relative_to(folder)).as_posix())
            member.size, member.mtime = path.stat().st_size, int(path.stat().st_mtime)
            keep_room(out, member.size, "Nothing was written.")
            if path.suffix == META:
                try:
                    text = json.dumps(with_sha512(path), indent=1).encode()
                except InputError as error:
                    faults.append(str(error))
                else:
                    member.size = len(text)
                    archive.addfile(member, io.BytesIO(text))
                    continue
            with path.open("rb") as source:
                archive.addfile(member, source)
    return faults
