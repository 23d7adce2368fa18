import hashlib
import json
import tracemalloc
from dataclasses import fields

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from testbed import Capture, Flag, InputError, Target
from testbed.recording import open_recording, read_capture, write_capture


def quantised(channels, count, bits=12, seed=0):
    half = 2 ** (bits - 1)
    values = np.random.default_rng(seed).integers(-half, half, (channels, 2 * count)) / half
    return values.astype(np.float32).view(np.complex64)


@pytest.fixture
def pair(tmp_path):
    write_capture(tmp_path / "a", Capture(quantised(2, 100), 1e6, bits=12), carrier_hz=5.8e9)
    return tmp_path / "a.sigmf-meta", tmp_path / "a.sigmf-data"


def edit(meta, **changes):
    document = json.loads(meta.read_text())
    document["global"] |= {key.replace("__", ":"): value for key, value in changes.items()}
    meta.write_text(json.dumps(document))


@pytest.mark.filterwarnings("error:Found undeclared")
@pytest.mark.parametrize(("bits", "datatype"), [(12, "ci16_le"), (None, "cf32_le")])
def test_the_sigmf_library_validates_it_and_reads_the_same_samples(tmp_path, bits, datatype):
    samples = quantised(3, 50_000)
    capture = Capture(samples, 30.72e6, bits=bits, truth=(Target(1, 2, 3),))
    write_capture(tmp_path / "lab 5.8GHz é", capture, carrier_hz=5.8e9)
    theirs = sigmf.fromfile(str(tmp_path / "lab 5.8GHz é.sigmf-meta"))  # verifies the checksum
    theirs.validate()
    assert theirs.get_global_field("core:datatype") == datatype
    assert theirs.get_captures()[0]["core:frequency"] == 5.8e9
    np.testing.assert_array_equal(theirs.read_samples().T, samples)
    data = (tmp_path / "lab 5.8GHz é.sigmf-data").read_bytes()
    stored = json.loads((tmp_path / "lab 5.8GHz é.sigmf-meta").read_text())["global"]
    assert stored["core:sha512"] == hashlib.sha512(data).hexdigest()


numbers = st.floats(-1e9, 1e9)


@given(
    channels=st.integers(1, 5),
    count=st.sampled_from([0, 1, 7, 40_000]),
    bits=st.none() | st.integers(2, 24),
    time_s=numbers,
    frame_start=st.none() | numbers,
    flags=st.lists(st.sampled_from(Flag), unique=True).map(tuple),
    notes=st.lists(st.text(max_size=20), max_size=2).map(tuple),
    truth=st.none()
    | st.lists(
        st.builds(Target, numbers, numbers, numbers, st.just(1e-3 - 2j), snr_db=numbers), max_size=2
    ).map(tuple),
)
def test_every_field_comes_back_exactly(tmp_path_factory, channels, count, **given):
    capture = Capture(quantised(channels, count, given["bits"] or 23), 30719999.5, **given)
    base = tmp_path_factory.mktemp("pair") / "a"
    write_capture(base, capture, carrier_hz=1e9)
    back = read_capture(base)
    np.testing.assert_array_equal(back.samples, capture.samples, strict=True)
    for field in fields(Capture)[1:]:
        assert getattr(back, field.name) == getattr(capture, field.name)


@pytest.mark.parametrize("value", [1.0, 1e-6, 3e38, np.nan])
def test_samples_that_break_the_promise_of_bits_are_still_kept(tmp_path, value):
    samples = quantised(2, 50_000)
    samples[1, -1] = value
    write_capture(tmp_path / "a", Capture(samples, 1e6, bits=12), carrier_hz=1e9)
    np.testing.assert_array_equal(read_capture(tmp_path / "a").samples, samples)


def test_an_intact_pair_is_read_with_no_copy_and_no_slow_hash(tmp_path, monkeypatch):
    samples = quantised(2, 500_000)
    write_capture(tmp_path / "a", Capture(samples, 1e6, bits=12), carrier_hz=1e9)
    monkeypatch.delattr(hashlib, "sha512")
    tracemalloc.start()
    read_capture(tmp_path / "a")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.2 * samples.nbytes


@given(place=st.integers(0, 799), bit=st.integers(0, 7), cut=st.booleans())
def test_any_flipped_bit_or_cut_is_named(tmp_path_factory, place, bit, cut):
    data = tmp_path_factory.mktemp("pair") / "a.sigmf-data"
    write_capture(data, Capture(quantised(2, 100), 1e6, bits=12), carrier_hz=1e9)
    raw = bytearray(data.read_bytes())
    raw[place] ^= 1 << bit
    data.write_bytes(raw[:place] if cut else raw)
    back = read_capture(data)
    assert back.flags == (Flag.DAMAGED,)
    assert (f"holds {place // 8} of 100" if cut else "fails its SHA-512") in back.notes[0]


@pytest.mark.parametrize("extra", [1, 8])
def test_bytes_added_to_the_end_are_damage(pair, extra):
    pair[1].write_bytes(pair[1].read_bytes() + bytes(extra))
    assert "fails its SHA-512" in read_capture(pair[0]).notes[0]


def test_an_altered_checksum_is_damage(pair):
    edit(pair[0], core__sha512="0" * 128)
    assert read_capture(pair[0]).flags == (Flag.DAMAGED,)


def test_a_pair_that_another_tool_rewrote_with_a_new_checksum_is_intact(pair):
    pair[1].write_bytes(bytes(800))
    edit(pair[0], core__sha512=hashlib.sha512(bytes(800)).hexdigest())
    assert read_capture(pair[0]).flags == ()


def test_a_meta_file_that_misdescribes_intact_data_is_refused(pair):
    edit(pair[0], core__num_channels=3)
    with pytest.raises(InputError, match="do not fit what"):
        read_capture(pair[0])


@pytest.mark.parametrize(("gone", "named"), [(0, "meta file a.sigmf-meta"), (1, "data file a.")])
def test_a_missing_half_is_named_and_the_other_is_not_overwritten(pair, gone, named):
    pair[gone].unlink()
    kept = pair[1 - gone].read_bytes()
    with pytest.raises(InputError, match=f"{named}.* is missing"):
        read_capture(pair[1 - gone])
    with pytest.raises(InputError, match="already exists"):
        write_capture(pair[0], Capture(quantised(1, 5), 1e6), carrier_hz=1e9)
    assert [path.read_bytes() for path in pair[0].parent.iterdir()] == [kept]


@pytest.mark.parametrize("change", [{"isac__version": 2}, {"core__version": "2.0.0"}])
@pytest.mark.parametrize("reader", [read_capture, open_recording])
def test_a_future_version_is_refused(pair, change, reader):
    edit(pair[0], **change)
    with pytest.raises(InputError, match=r"newer than the version 1.*Upgrade"):
        reader(pair[0])


def test_a_frame_copied_out_of_its_run_keeps_its_flags(tmp_path):
    capture = Capture(quantised(2, 9), 1e6, flags=(Flag.OVERFLOW,), notes=("Lost some.",))
    write_capture(tmp_path / "a", capture, carrier_hz=1e9)
    recording = open_recording(tmp_path / "a")
    assert (recording.flags, recording.notes) == (capture.flags, capture.notes)
