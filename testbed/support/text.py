"""Text files as people save them: any usual encoding and line ending, within limits."""

from __future__ import annotations

import codecs
import json
import re
import tomllib
from itertools import accumulate
from pathlib import Path
from typing import Any

from testbed.errors import InputError
from testbed.support.files import PathLike, create
from testbed.support.limits import MAX_NESTING

MAX_TEXT_BYTES = 2**26  # chosen: far above any calibration or meta file in use
MAX_TOML_BYTES = 2**20  # chosen: far above any experiment, and parsed within seconds

# Windows editors and spreadsheets save ° and µ as single bytes, which are not UTF-8.
codecs.register_error(
    "windows-1252",
    lambda error: (error.object[error.start : error.end].decode("cp1252", "replace"), error.end),  # type: ignore[union-attr]
)
# A string that is never closed ends with its line, which keeps the search linear.
_QUOTED = r'"(?:[^"\\\n]|\\.)*+"?'
_JSON_STRING = re.compile(f"({_QUOTED})")
_TOML_STRING_OR_COMMENT = re.compile(
    r'''("""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}|\'\'\'(?:[^']|'(?!\'\'))*+'{0,5}|'''
    + _QUOTED
    + r"|'[^'\n]*+'?|#.*)"
)
# What pasting from a web page or a PDF leaves between the values.
_PASTED = str.maketrans(
    dict.fromkeys("\xa0\u2002\u2003\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\u200e\ufeff", "")
    | {"\u2212": "-"}
)
_FENCE_HINT = (r"^\s*```", "Remove the ``` lines that were pasted with it.")
_TOML_HINTS = (
    _FENCE_HINT,
    (r"[“”„‘’]", "Use straight quotes (\"), not a word processor's."),
    (r'=\s*"[^"]*\\', "Put text that holds a backslash in 'single quotes'."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*[-+]?\d+,\d", "Write decimals with a point, and lists in [square brackets]."),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "Write a digit on each side of the point, as in 0.5."),
    (r"=\s*[-+]?[\d.]+\s*(?![eE][-+\d])[^\W\d_]", 'Put a unit in quotes, as in "5.8 GHz".'),
    (r"=\s*[^\W\d]", 'Put text in "quotes".'),
    (r"^\s*(;|//|%)", "Start a comment with #."),
    (r"^\s*\w+\s*:", "Write key = value."),
)
_JSON_HINTS = (  # for the text from where the parser stopped
    _FENCE_HINT,
    (r"^(//|/\*|#)", "JSON has no comments."),
    (r"^,?\s*[]}]", "Remove the comma after the last entry."),
    (r"^[“”„‘’']", 'Use straight double quotes (").'),
    (r"^(True|False|None)", "Write true, false and null."),
)
# Where a spreadsheet would start a formula. Some split at semicolons or lines, despite quotes.
_FORMULA = re.compile(r"""(^|[;\r\n])(?=[\s"]*[-+=@－＋＝＠])|^(?=[\t\r])""")


def read_text(path: PathLike, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The file's text, with `\\n` line endings."""
    try:
        with Path(path).open("rb") as file:
            check_size(path, Path(path).stat().st_size, max_bytes)
            raw = file.read(2**16)  # asking for the limit at once would allocate all of it
            if len(raw) == 2**16:
                raw += file.read(max_bytes)
    except OSError as error:
        raise unreadable(path, error) from None
    check_size(path, len(raw), max_bytes)  # a pipe declares no size
    return decode(raw, path)


def read_json(path: PathLike) -> Any:
    return parse_json(read_text(path), path)


def read_toml(path: PathLike) -> dict[str, Any]:
    return parse_toml(read_text(path, MAX_TOML_BYTES), path)


def write_new(path: PathLike, text: str) -> None:
    """Write UTF-8 to a file that does not exist yet."""
    with create(path) as file:
        file.write(text.encode("utf-8", errors="backslashreplace"))


def as_cell(text: str) -> str:
    """Text for a CSV cell: with an apostrophe before what a spreadsheet would run."""
    return _FORMULA.sub(r"\1'", text)


def unreadable(path: PathLike, error: OSError) -> InputError:
    if isinstance(error, FileNotFoundError):
        return InputError(f"{path}: no such file. Check its name and folder.")
    if Path(path).is_dir():
        return InputError(f"{path} is a folder, but a file is needed.")
    return InputError(f"{path} cannot be read: {error.strerror or error}.")


def check_size(source: object, size: int, max_bytes: int = MAX_TEXT_BYTES) -> None:
    if size > max_bytes:
        raise InputError(
            f"{source} is past the limit of {max_bytes // 2**20} MiB for a text file of its kind. "
            "Check that it is the right file."
        )


def decode(raw: bytes, source: object) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252."""
    text = raw.decode(json.detect_encoding(raw), "windows-1252")
    if "\0" in text:
        raise InputError(f"{source} is not a text file, or is damaged: it holds zero bytes.")
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").removesuffix("\x1a"))


def parse_json(text: str, source: object) -> Any:
    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table: dict[str, Any] = {}
        for key, value in pairs:
            if key in table and table[key] != value:
                raise InputError(f"{source}: {key:.60} is given twice. Keep one.")
            table[key] = value
        return table

    if not text.strip():
        raise InputError(f"{source} is empty.")
    text = _tidy(text, _JSON_STRING, source)
    try:
        return json.loads(text, object_pairs_hook=once_each)
    except json.JSONDecodeError as error:
        cut = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
        rest = text[error.pos : error.pos + 200]
        hint = next((f" {hint}" for pattern, hint in _JSON_HINTS if re.search(pattern, rest)), "")
        raise InputError(
            f"{source} is {'cut short, or ' if cut else ''}not valid JSON: "
            f"{error.msg.removesuffix(' at')} at line {error.lineno}, column {error.colno}.{hint}"
        ) from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{source} holds a number with too many digits.") from None


def parse_toml(text: str, source: object) -> dict[str, Any]:
    text = _tidy(text, _TOML_STRING_OR_COMMENT, source)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source} is not valid TOML: {error}.{_explain(error, text)}") from None
    except ValueError:
        raise InputError(f"{source} holds a number with too many digits.") from None


def _explain(error: Exception, text: str) -> str:
    """The line that the parser stopped at, and the usual cause."""
    place = re.search(r"at line (\d+)", str(error))
    lines = text.split("\n")
    line = lines[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    if re.search("overwrite|twice", str(error)):
        hint = "A key or table may appear only once."
    else:
        code = line.partition("#")[0]
        hint = next((hint for pattern, hint in _TOML_HINTS if re.search(pattern, code[:200])), "")
    return f"\n    {line.strip():.120}\n{hint}".rstrip()


def _tidy(text: str, literals: re.Pattern[str], source: object) -> str:
    """Mend pasted characters outside strings, and refuse deep nesting before a parser recurses."""
    pieces = literals.split(text)
    if not text.isascii():
        pieces[::2] = [piece.translate(_PASTED) for piece in pieces[::2]]
    code = "s".join(pieces[::2])
    steps = (1 if bracket in "[{" else -1 for bracket in re.findall(r"[][{}]", code))
    dotted_key = re.search(rf"(?:\.[\w \t-]*+){{{MAX_NESTING}}}", code)
    if dotted_key or any(depth > MAX_NESTING for depth in accumulate(steps)):
        raise InputError(f"{source} is nested past the limit of {MAX_NESTING} levels.")
    return "".join(pieces)
