"""A study's folder: `sweep.json` says which study it is, and `trials.jsonl` grows as it runs."""

from __future__ import annotations

import json
import os
import time
import zlib
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import Any

from experiments.sweeps._trial import Record
from testbed import InputError
from testbed._text import read_json

FORMAT = "isac-sweep"
VERSION = 1
_MANIFEST = "sweep.json"
_UNFINISHED = ".part"
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini", _MANIFEST + _UNFINISHED)
_SYNC_S = 2.0


class Store:
    """Lines are only ever added, each with a checksum, so a kill can spoil one trial at most."""

    def __init__(self, folder: Path, study: dict[str, Any]) -> None:
        self._folder = folder
        self._manifest = json.loads(json.dumps({"format": FORMAT, "version": VERSION, **study}))
        self._trials = folder / "trials.jsonl"
        self._synced_at = time.monotonic()
        self._check()
        folder.mkdir(parents=True, exist_ok=True)

    def records(self) -> Iterator[Record]:
        """Each sound line. The trial of a spoilt one is simply run again."""
        if not self._trials.exists():
            return
        with self._trials.open("rb") as lines:
            for line in lines:
                try:
                    record = json.loads(line)
                    is_sound = record.pop("crc32") == _checksum(record)
                except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
                    continue
                if is_sound:
                    yield record

    def add(self, records: Sequence[Record]) -> None:
        # The folder is claimed only now, so a study that fails to start leaves it free.
        if not (self._folder / _MANIFEST).exists():
            _write_whole(self._folder / _MANIFEST, json.dumps(self._manifest, indent=1).encode())
        text = "".join(json.dumps({**r, "crc32": _checksum(r)}) + "\n" for r in records)
        with self._trials.open("a+b") as file:
            if file.tell():
                file.seek(-1, os.SEEK_END)
                text = text if file.read(1) == b"\n" else "\n" + text
            file.write(text.encode())
            if time.monotonic() - self._synced_at > _SYNC_S:
                file.flush()
                os.fsync(file.fileno())
                self._synced_at = time.monotonic()

    def _check(self) -> None:
        folder, way_out = self._folder, "Choose another folder."
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file, but a sweep needs a folder. {way_out}")
        if not (folder / _MANIFEST).exists():
            if folder.exists() and any(p.name not in _LITTER for p in folder.iterdir()):
                raise InputError(f"{folder} holds other files, and no sweep. {way_out}")
            return
        held = read_json(folder / _MANIFEST)
        if not isinstance(held, dict) or held.get("format") != FORMAT:
            raise InputError(f"{folder / _MANIFEST} does not describe a sweep. {way_out}")
        if held.get("version") != VERSION:
            raise InputError(
                f"{folder} holds a sweep in version {held.get('version')} of the format, but this "
                f"release reads version {VERSION}. Upgrade isac-testbed, or choose another folder."
            )
        for key, value in self._manifest.items():
            if key != "about" and held.get(key) != value:
                raise InputError(
                    f"{folder} holds another sweep: {_difference(key, held.get(key), value)}. "
                    "Repeat that sweep as it was to resume it, or choose another folder."
                )


def _difference(key: str, held: object, wanted: object) -> str:
    if key == "points":
        return "it varies other keys or values"
    if key == "sources":
        return "its experiment, or the way that its cubes are made, differs"
    if key == "estimators":
        return "a method's code or options have changed"
    return f"it has {key} {held}, not {wanted}"


def _checksum(record: Record) -> int:
    return zlib.crc32(json.dumps(record).encode())


def _write_whole(path: Path, content: bytes) -> None:
    unfinished = path.with_name(path.name + _UNFINISHED)
    with unfinished.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    unfinished.replace(path)


def publish(path: Path, content: bytes) -> None:
    """Write a result. An earlier one that differs, perhaps by the user's edits, is moved aside."""
    if path.exists():
        if path.read_bytes() == content:
            return
        names = (path.with_stem(f"{path.stem}.old{n}") for n in count(1))
        path.rename(next(name for name in names if not name.exists()))
    _write_whole(path, content)
