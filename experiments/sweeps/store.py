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

import numpy as np

from experiments._output.places import check_writable
from experiments.sweeps._identity import digest
from experiments.sweeps._trial import Record
from testbed import InputError
from testbed.support.files import check_version, write_failed
from testbed.support.text import read_json

FORMAT = "isac-sweep"
VERSION = 2
_MANIFEST = "sweep.json"
_TRIALS = "trials.jsonl"
_UNFINISHED = ".part"
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini", _MANIFEST + _UNFINISHED)
_SYNC_S = 2.0  # chosen: the most work that a power cut may cost
_DIFFERENCES = {
    "points": "it varies other keys or values",
    "sources": "its experiment, or the way that its cubes are made, differs",
    "estimators": "a method's code or options have changed",
}


class Store:
    """Lines are only ever added, each with a checksum, so a kill can spoil one trial at most."""

    def __init__(self, folder: Path, identity: dict[str, Any], about: object) -> None:
        self._folder = folder
        self._identity = _as_stored(identity)
        self._study = digest(self._identity)
        self._about = _as_stored(about)
        self._is_claimed = False
        self._synced_at = time.monotonic()
        self._check()
        folder.mkdir(parents=True, exist_ok=True)

    def records(self) -> Iterator[Record]:
        return read_records(self._folder, self._study)

    def add(self, records: Sequence[Record]) -> None:
        if not self._is_claimed:
            self._claim()
        lines = ({"study": self._study, **record} for record in records)
        text = "".join(json.dumps({**line, "crc32": _checksum(line)}) + "\n" for line in lines)
        try:
            with (self._folder / _TRIALS).open("a+b") as file:
                if file.tell():
                    file.seek(-1, os.SEEK_END)
                    text = text if file.read(1) == b"\n" else "\n" + text
                file.write(text.encode())
                if time.monotonic() - self._synced_at > _SYNC_S:
                    file.flush()
                    os.fsync(file.fileno())
                    self._synced_at = time.monotonic()
        except OSError as error:
            raise write_failed(self._folder / _TRIALS, error) from error

    def _claim(self) -> None:
        """Only with the first result, so that a study that fails to start leaves it free."""
        self._check()  # another study may have taken it meanwhile
        if not (self._folder / _MANIFEST).exists():
            head = {"format": FORMAT, "version": VERSION, "study": self._study}
            manifest = {**head, **self._identity, "about": self._about}
            _write_whole(self._folder / _MANIFEST, f"{json.dumps(manifest, indent=1)}\n".encode())
        self._is_claimed = True

    def _check(self) -> None:
        folder, way_out = self._folder, "Choose another folder."
        if not (folder / _MANIFEST).exists():
            check_writable(folder)
            if folder.exists() and any(p.name not in _LITTER for p in folder.iterdir()):
                raise InputError(f"{folder} holds other files, and no sweep. {way_out}")
            return
        held = read_manifest(folder)
        if (held["version"], held.get("release")) != (VERSION, self._identity["release"]):
            raise InputError(
                f"{folder} was begun by another release, whose trials would not compare with this "
                f"one's, so it cannot be resumed. `isac sweep {folder}` still shows and plots it. "
                "To run the sweep again, choose another folder."
            )
        for key, value in self._identity.items():
            if digest(held.get(key)) != digest(value):
                difference = _DIFFERENCES.get(key, f"it has {key} {held.get(key)}, not {value}")
                raise InputError(
                    f"{folder} holds another sweep: {difference}. "
                    "Repeat that sweep as it was to resume it, or choose another folder."
                )


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / _MANIFEST
    if not path.exists():
        raise InputError(f"{folder} holds no sweep: it has no {_MANIFEST}.")
    held = read_json(path)
    if not isinstance(held, dict) or held.get("format") != FORMAT:
        raise InputError(f"{path} does not describe a sweep. Choose another folder.")
    check_version(path, held.get("version"), VERSION)
    for key, kind in (("points", dict), ("methods", str)):
        if not isinstance(held.get(key), list) or not all(isinstance(e, kind) for e in held[key]):
            raise InputError(
                f"{path} is damaged: its {key} cannot be read. Restore it from a copy."
            )
    return held


def read_records(folder: Path, study: object) -> Iterator[Record]:
    """Each sound line of that study. The trial of a spoilt one is simply run again."""
    if not (folder / _TRIALS).exists():
        return
    with (folder / _TRIALS).open("rb") as lines:
        for line in lines:
            try:
                record = json.loads(line)
                is_sound = record.pop("crc32") == _checksum(record) and record["study"] == study
            except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
                continue
            if is_sound:
                yield record


def publish(path: Path, content: bytes) -> None:
    """Write a result. An earlier one that differs, perhaps by the user's edits, is moved aside."""
    if path.exists():
        if path.read_bytes() == content:
            return
        names = (path.with_stem(f"{path.stem}.old{n}") for n in count(1))
        path.rename(next(name for name in names if not name.exists()))
    _write_whole(path, content)


def _as_stored(value: object) -> Any:
    def plain(entry: object) -> object:
        return entry.tolist() if isinstance(entry, np.generic | np.ndarray) else str(entry)

    return json.loads(json.dumps(value, default=plain))


def _checksum(record: Record) -> int:
    return zlib.crc32(json.dumps(record).encode())


def _write_whole(path: Path, content: bytes) -> None:
    unfinished = path.with_name(path.name + _UNFINISHED)
    try:
        with unfinished.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    except OSError as error:
        raise write_failed(path, error) from error
