"""Creating files without ever overwriting one, and the version that each stored format carries."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from testbed.errors import InputError, IsacError

PathLike = str | os.PathLike[str]


@contextmanager
def create(path: PathLike) -> Iterator[BinaryIO]:
    """Open a new file. When the block ends it is on the disk; if the block fails it is gone."""
    path = Path(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{path} cannot be written: a file stands where its folder is.") from None
    try:
        file = path.open("xb")
    except FileExistsError:
        raise already_exists(path) from None
    except OSError as error:
        raise write_failed(path, error) from error
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
    except BaseException as error:
        path.unlink(missing_ok=True)
        if isinstance(error, OSError):
            raise write_failed(path, error) from error
        raise
    _sync_folder(path.parent)


def already_exists(path: Path) -> InputError:
    return InputError(f"{path} already exists, and nothing is overwritten. Choose another name.")


def write_failed(path: Path, error: OSError) -> IsacError:
    return IsacError(
        f"{path} could not be written: {error.strerror or error}. "
        "Check that the disk is not full and that the folder is writable."
    )


def _sync_folder(folder: Path) -> None:
    """Make a new name last through a power cut. Windows and some network disks cannot."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def check_version(source: object, found: object, known: int) -> None:
    """Refuse a format version that this release cannot read."""
    if isinstance(found, str) and found.strip().isdecimal() and len(found) < 10:
        found = int(found)
    if isinstance(found, bool) or not isinstance(found, int | float) or found < 1 or found % 1:
        raise InputError(f"{source}: version is {found!r:.40}, but must be a number such as 1.")
    if found > known:
        raise InputError(
            f"{source}: its format is version {int(found)}, which is newer than the version "
            f"{known} that this release reads. Upgrade isac-testbed."
        )
