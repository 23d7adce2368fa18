import json

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
from sigmf import sigmffile

from experiments._output.waveform_file import save_waveform
from experiments.experiment_file import dump_experiment
from experiments.importing import import_samples
from testbed import InputError
from testbed.recording import open_recording
from testbed.recording.sample_files import open_sample_file

ENDINGS = {"cfile": "<f4", "fc64": "<f8", "sc16": "<i2", "CS8": "i1", "cu8": "u1", "cs32": "<i4"}


def imported(bench, *names, **options):
    files = [bench.folder / name for name in names]
    return import_samples(files, experiment=bench.experiment, out=bench.folder / "out", **options)


def samples_in(done):
    """By the sigmf library, which also validates the meta file and the checksum."""
    theirs = sigmffile.fromfile(str(done.path))
    theirs.validate()
    return theirs.read_samples().T


@pytest.mark.parametrize("is_split", [False, True])
@pytest.mark.parametrize("ending", ENDINGS)
def test_raw_files_keep_their_samples_and_their_order(bench, ending, is_split):
    x = bench.heard()
    parts = {f"b.{ending}": x[:1], f"a.{ending}": x[1:]} if is_split else {f"a.{ending}": x}
    for name, rows in parts.items():
        bench.stored(rows, ENDINGS[ending]).tofile(bench.folder / name)
    step = max(2.0 ** (1 - 8 * np.dtype(ENDINGS[ending]).itemsize), 1e-7)
    np.testing.assert_allclose(samples_in(imported(bench, *parts)), x, atol=0.71 * step, rtol=0)


def save_v73(path, x):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["rx"] = x.astype(complex).view([("real", "f8"), ("imag", "f8")])
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def as_pairs(x):
    return np.rint(np.stack([x.real, x.imag], axis=-1) * 2**15).astype(np.int16)


SAVERS = {
    "rows.npy": np.save,
    "columns.npy": lambda path, x: np.save(path, x.T.astype(">c16")),
    "pairs.npy": lambda path, x: np.save(path, as_pairs(x)),
    "one.npz": lambda path, x: np.savez_compressed(path, iq=x, fs=1.0, who="me"),
    "columns.mat": lambda path, x: scipy.io.savemat(path, {"rx": x.T, "tx": x[0], "cfg": {"a": 1}}),
    "each.mat": lambda path, x: scipy.io.savemat(path, {"rx10": x[1], "rx9": x[0]}),
    "v73.mat": save_v73,
    "iq.wav": lambda path, x: scipy.io.wavfile.write(
        path, 15_360_000, as_pairs(x.T).reshape(-1, 4)
    ),
}


@pytest.mark.parametrize("name", SAVERS)
def test_arrays_are_read_whichever_way_they_were_saved(bench, name):
    x = bench.heard()
    SAVERS[name](bench.folder / name, x)
    np.testing.assert_allclose(samples_in(imported(bench, name)), x, atol=2**-15, rtol=0)


def test_files_that_end_unevenly_are_cut_to_the_shortest(bench):
    x = bench.heard()
    x[0].tofile(bench.folder / "a.cf32")
    (bench.folder / "b.cf32").write_bytes(x[1].tobytes()[:-803])
    done = imported(bench, "a.cf32", "b.cf32")
    assert np.array_equal(samples_in(done), x[:, :-101])
    assert "last 5 bytes" in done.notes[0]
    assert "b.cf32 is the shortest" in done.notes[-1]


def test_an_import_that_is_altered_later_is_flagged(bench):
    np.save(bench.folder / "a.npy", bench.heard())
    done = imported(bench, "a.npy")
    assert open_recording(done.path).flags == ()
    with done.path.with_suffix(".sigmf-data").open("r+b") as file:
        file.write(b"\1")
    assert open_recording(done.path).flags == ("damaged",)


@pytest.mark.parametrize(
    ("name", "write", "options", "words"),
    [
        ("a.dat", lambda p, b, x: b.stored(x, "<i2").tofile(p), {}, "add --datatype ci16_le"),
        ("a.dat", lambda p, b, x: p.write_bytes(bytes(9999)), {}, "Give --datatype"),
        ("a.cs8", lambda p, b, x: b.stored(x, "u1").tofile(p), {}, "--datatype to cu8"),
        ("a.bin", lambda p, b, x: x.T.tofile(p), {"datatype": "short"}, "--datatype to cf32_le"),
        ("a.bin", lambda p, b, x: x.T.tofile(p), {"datatype": "iq"}, "not known"),
        ("a.cf32", lambda p, b, x: x.tofile(p), {}, "one channel after another"),
        ("a.cf32", lambda p, b, x: x[:, :9000].T.tofile(p), {}, "9,000 samples a channel"),
        ("a.cf32", lambda p, b, x: p.touch(), {}, "is empty"),
        ("a.cf32", lambda p, b, x: None, {}, "a.cf32"),
        ("a.csv", lambda p, b, x: p.write_text("0.1,0.2\n" * 99), {}, "holds 1 channel"),
        ("a.npy", lambda p, b, x: np.save(p, x.real), {}, "are complex"),
        ("a.npy", lambda p, b, x: np.save(p, x[0]), {}, "1 channel, but radio.rx_channels has 2"),
        ("a.npy", lambda p, b, x: np.save(p, np.array([{}])), {}, "no plain array"),
        ("a.npy", lambda p, b, x: np.save(p, x), {"datatype": "ci8"}, "its own sample format"),
        ("a.npz", lambda p, b, x: np.savez(p, tx=x, rx=x), {}, "with --variable"),
        ("a.npz", lambda p, b, x: np.savez(p, tx=x[0], rx=x[1]), {}, "with --variable"),
        ("a.npz", lambda p, b, x: np.savez(p, rx=x), {"variable": "y"}, "no variable y"),
        ("a.mat", lambda p, b, x: scipy.io.savemat(p, {"s": {"rx": x}}), {}, "within a struct"),
        ("a.wav", lambda p, b, x: scipy.io.wavfile.write(p, 10**7, x.real.T), {}, "1 channel"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(bench, name, write, options, words):
    write(bench.folder / name, bench, bench.heard())
    with pytest.raises(InputError, match=words):
        imported(bench, name, **options)
    assert not list(bench.folder.glob("out*"))


def test_a_file_may_not_stand_for_two_channels_and_nothing_is_overwritten(bench):
    bench.heard()[0].tofile(bench.folder / "a.cf32")
    with pytest.raises(InputError, match="given twice"):
        imported(bench, "a.cf32", "a.cf32")
    (bench.folder / "out.sigmf-data").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        imported(bench, "a.cf32")


@pytest.mark.parametrize(
    ("name", "datatype", "dtype", "full_scale"),
    [
        ("tx.cs8", None, "i1", 128),
        ("tx.cu8", None, "u1", 128),
        ("tx.sc16", "ci16_be", ">i2", 2**15),
        ("tx.sc16q11", None, "<i2", 2048),
        ("tx.fc64", None, "<f8", 1),
        ("tx.bin", None, "<f4", 1),
        ("tx.dat", "short", "<i2", 2**15),
        ("tx", "cs8", "i1", 128),
    ],
)
def test_the_waveform_is_written_as_its_name_or_datatype_says(
    bench, name, datatype, dtype, full_scale
):
    path, _ = save_waveform(bench.folder / name, bench.experiment, datatype)
    values = np.fromfile(path, dtype).astype(float) / full_scale - (dtype == "u1")
    sent = bench.experiment.transmit_samples.view(np.float32)
    np.testing.assert_allclose(values, sent, atol=0.5 / full_scale if full_scale > 1 else 0, rtol=0)


@pytest.mark.parametrize("name", ["tx.cs8", "tx.npy"])
def test_a_waveform_file_never_belies_its_name(bench, name):
    with pytest.raises(InputError, match="--datatype is ci16_le"):
        save_waveform(bench.folder / name, bench.experiment, "sc16")


def test_a_hackrfs_bytes_at_its_own_rate_replay_by_name_alone(bench_at, isac):
    bench = bench_at(20e6)
    (bench.folder / "lab.toml").write_text(dump_experiment(bench.experiment))
    for channel, row in enumerate(bench.heard()):
        bench.stored(row[None], "i1").tofile(bench.folder / f"{channel}.cs8")
    done = isac("import", "0.cs8", "1.cs8", "--experiment", "lab.toml", "--out", "my walk")
    assert "isac replay 'my walk'" in " ".join(done.stderr.split())
    (result,) = bench.check(bench.folder / "my walk")
    line = json.loads(isac("replay", "my walk", "--json").stdout)
    assert line == json.loads(result.to_json())


@pytest.mark.parametrize("name", ["rows.npy", "iq.wav", "each.mat"])
def test_a_spoilt_header_is_refused_by_name_or_read(tmp_path, name):
    path, rng = tmp_path / name, np.random.default_rng(0)
    SAVERS[name](path, rng.uniform(-0.5, 0.5, (2, 600)).view(complex))
    sound, outcomes = path.read_bytes(), set()
    for place, byte in zip(range(200), rng.integers(1, 256, 200), strict=True):
        raw = bytearray(sound)
        raw[place] ^= byte
        for spoilt in (raw, sound[:place]):
            path.write_bytes(spoilt)
            try:
                file = open_sample_file(path, 2)
                outcomes.add(file.read(0, file.count).shape == (file.channels, file.count))
            except InputError as error:
                outcomes.add("refused" if name in str(error) else str(error))
    assert outcomes == {True, "refused"}
