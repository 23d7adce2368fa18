"""Samples in CSV files, and between the inline headers of GNU Radio's File Meta Sink."""

import struct

import numpy as np
import pytest

from experiments import import_samples
from testbed import InputError
from testbed.recording import open_recording
from testbed.recording.sample_files import open_sample_file

X = np.random.default_rng(0).integers(-2048, 2048, (2, 200, 2)) @ [1, 1j] / 2**15
FORMS = {
    "bladeRF": ("", "{a.real:.0f}, {a.imag:.0f}, {b.real:.0f}, {b.imag:.0f}", 2**15),
    "heading and times": (
        "# scope\nt,I0,Q0,I1,Q1\n",
        "{n}e-6,{a.real},{a.imag},{b.real},{b.imag}",
        1,
    ),
    "tabs and quotes": (
        '"I"\t"Q"\t"I"\t"Q"\n',
        '"{a.real}"\t"{a.imag}"\t"{b.real}"\t"{b.imag}"',
        1,
    ),
    "named columns": ("Q0,I0,Q1,I1,note\n", "{a.imag},{a.real},{b.imag},{b.real},ok", 1),
    "semicolons": ("", "{a.real};{a.imag};{b.real};{b.imag}", 1),
    "NumPy": ("", " ({a.real:.18e}{a.imag:+.18e}j), ({b.real:.18e}{b.imag:+.18e}j)", 1),
    "MATLAB": ("", "{a.real} {a.imag:+}i,{b.real}{b.imag:+}i", 1),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_tables_of_text(tmp_path, form, encoding):
    heading, row, scale = FORMS[form]
    text = "\n".join(row.format(n=n, a=a, b=b) for n, (a, b) in enumerate(scale * X.T))
    text = text.replace(".", ",") if form == "semicolons" else text
    (tmp_path / "rx.csv").write_text(f"{heading}{text}\n\n", encoding, newline="\r\n")
    np.testing.assert_array_equal(open_sample_file(tmp_path / "rx.csv", 2).read(0, 200), X)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2\n3,x\n", "no table"),
        ("1,2\n3\n", "no table"),
        ("I,Q", "no row"),
        ("I,Q\nn/a,1\n2,3", "no table"),
        ("1\n2", "I and Q"),
    ],
)
def test_text_that_is_no_samples(tmp_path, text, cause):
    (tmp_path / "rx.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        open_sample_file(tmp_path / "rx.csv", 1)


def header(rate_hz, start, size, kind, item_bytes):
    values = {
        "version": b"\3" + bytes(4),
        "rx_rate": struct.pack(">Bd", 4, rate_hz),
        "rx_time": struct.pack(">BIBQBd", 12, 2, 11, 1_700_000_000, 4, start / rate_hz),
        "size": struct.pack(">Bi", 3, item_bytes),
        "type": struct.pack(">Bi", 3, kind),
        "cplx": b"\0",
        "strt": struct.pack(">BQ", 11, 150),
        "bytes": struct.pack(">BQ", 11, size),
    }
    pairs = (b"\x09\7\2\0" + bytes([len(k)]) + k.encode() + value for k, value in values.items())
    return b"".join(pairs) + b"\6\6"


@pytest.mark.parametrize(("dtype", "kind"), [("<f4", 5), ("<i2", 1)])
def test_inline_headers_with_an_overflow_and_an_unfinished_end(bench, dtype, kind):
    x = bench.heard(frames=2.4)
    half, data = x.shape[1] // 2, b""
    for start, end in [(0, 9999), (9999, half), (half + 777, None)]:
        part = bench.stored(x[:, start:end], dtype)
        data += header(bench.rate_hz, start, part.nbytes if end else 0, kind, 4 * part.itemsize)
        data += part.tobytes()
    (bench.folder / "rx.dat").write_bytes(data)
    done = import_samples(
        bench.folder / "rx.dat", experiment=bench.experiment, out=bench.folder / "rx"
    )
    assert open_recording(done.path).segments == [(0, half), (half, x.shape[1] - half - 777)]
    assert len(bench.check(done.path)) == 2
