import errno
import json
import os
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed import InputError
from testbed.support.files import check_version, create
from testbed.support.text import parse_json, parse_toml, read_json, read_toml, write_new

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
documents = st.recursive(
    st.none() | st.integers() | st.floats(allow_nan=False) | st.text('[{."\\#é\xa0− x'),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=8,
)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_usual_encoding_and_line_ending(tmp_path, encoding, newline):
    path = tmp_path / "été 1.toml"
    path.write_text('# ±20° – été\nnote = "café"\nx = 1\n', encoding, newline=newline)
    assert read_toml(path) == {"note": "café", "x": 1}


@pytest.mark.parametrize("encoding", ["cp1251", "shift_jis", "gbk"])
def test_another_code_page_is_harmless_in_a_comment(tmp_path, encoding):
    (tmp_path / "a").write_bytes("# Тест\n".encode(encoding) + 'x = "Тест é"'.encode())
    assert read_toml(tmp_path / "a") == {"x": "Тест é"}


@given(documents)
def test_valid_json_is_read_as_it_stands(document):
    assert parse_json(json.dumps(document, ensure_ascii=False), "a") == document


@settings(max_examples=300)
@given(st.text("ab=1.[]{}\"'#\\\n, ", max_size=14))
def test_toml_is_read_as_the_standard_library_does_or_refused(text):
    try:
        expected = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        with pytest.raises(InputError, match=r"^a is not valid TOML"):
            parse_toml(text, "a")
    else:
        assert parse_toml(text, "a") == expected


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("x = 5.8 GHz", "Put a unit in quotes"),
        ("x = 5,8", "decimals with a point"),
        ("x = True", "lower case"),
        ("x = pluto", "Put text in"),
        ("x = “pluto”", "straight quotes"),
        ('x = "C:\\Users"', "single quotes"),
        ("x = .5", "digit on each side"),
        ("x: 1", "key = value"),
        ("x = 1\nx = 2", "only once"),
    ],
)
def test_a_slip_is_shown_with_its_cure(text, hint):
    with pytest.raises(InputError, match=hint) as caught:
        parse_toml(f"a = 0\n{text}\n", "a")
    assert text.splitlines()[-1] in str(caught.value)


@pytest.mark.parametrize(
    ("reader", "raw", "named"),
    [
        (read_json, b"[" * 100_000, "nested past the limit of 32"),
        (read_toml, b"a = " + b"[" * 100_000, "nested past the limit of 32"),
        (read_toml, b"a." * 100_000 + b"a = 1", "nested past the limit of 32"),
        (read_toml, b"#" * (2**20 + 1), "limit of 1 MiB"),
        (read_json, b"1" * 5000, "too many digits"),
        (read_json, b'{"a": 1, "a": 2}', "given twice"),
        (read_json, b'{"a": [1, ', "cut short"),
        (read_json, b"", "is empty"),
        (read_json, b"[1,\n]", "Remove the comma"),
        (read_json, b"// mine\n{}", "JSON has no comments"),
        (read_toml, b"PK\3\4" + bytes(20), "not a text file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_refusal_names_its_cause(tmp_path, reader, raw, named):
    (tmp_path / "a").write_bytes(raw)
    with pytest.raises(InputError, match=named):
        reader(tmp_path / "a")


@pytest.mark.parametrize("found", [0, 1.5, True, None, "one", float("nan"), float("inf")])
def test_a_version_must_be_a_whole_number(found):
    with pytest.raises(InputError, match="must be a number"):
        check_version("a", found, 1)


@pytest.mark.parametrize("has_links", [True, False])
def test_a_file_that_appears_meanwhile_is_not_overwritten(tmp_path, monkeypatch, has_links):
    def link(*_):
        raise OSError(errno.EPERM, "no links here")

    if not has_links:
        monkeypatch.setattr(os, "link", link)
    with pytest.raises(InputError, match="already exists"), create(tmp_path / "a"):
        write_new(tmp_path / "a", "first")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["first"]
