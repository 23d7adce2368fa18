"""Which studies count as the same one: across releases, and across edits of a user's code."""

import shutil
import types
from pathlib import Path

import numpy as np
import pytest

from experiments.experiment_file import with_overrides
from experiments.sweeps import Method, load_study, sweep
from testbed import InputError

RELEASED = Path(__file__).parent / "version-1-radio"  # by the first release: never regenerate it


@pytest.fixture
def held(tmp_path, monkeypatch):
    monkeypatch.setattr("experiments.sweeps.Study.figures", lambda _: [])
    return tmp_path


def test_an_earlier_releases_study_opens_and_plots_and_says_that_it_cannot_resume(tmp_path):
    held = shutil.copytree(RELEASED, tmp_path / "held")
    before = {path.name: path.read_bytes() for path in held.iterdir()}
    with pytest.raises(InputError, match=r"another release.*cannot be resumed.*still shows"):
        sweep(RELEASED / "radio.toml", out=held, workers=1, warn=lambda _: None)
    assert {path.name: path.read_bytes() for path in held.iterdir()} == before
    study = load_study(held)
    assert [outcome.trials for outcome in study.outcomes] == [2, 2]
    assert study.figures()[0].axes[0].lines


def test_a_later_release_does_not_mix_its_trials_in(small, held, monkeypatch):
    sweep(small, trials=1, out=held / "own", workers=1)
    monkeypatch.setattr("experiments.sweeps._monte_carlo.release", lambda: "9.0")
    with pytest.raises(InputError, match="another release"):
        sweep(small, trials=2, out=held / "own", workers=1)


def test_a_version_2_folder_keeps_each_trackers_scores():
    """Never regenerate this folder: it stands for the studies that users already hold."""
    ours, theirs = load_study(RELEASED.with_name("version-2")).rows()
    assert (ours["method"], theirs["method"]) == ("built-in", "mine:nobody")
    assert ours["miss_rate"] < theirs["miss_rate"] == 1


def test_a_new_key_makes_another_study_once_it_is_set(small, held):
    sweep(small, source="radio", trials=1, out=held / "new", workers=1)
    moved = with_overrides(small, {"array.tx_position_m": [0.3, 0]})
    with pytest.raises(InputError, match="its experiment"):
        sweep(moved, source="radio", trials=1, out=held / "new", workers=1)


def test_a_grid_that_was_edited_in_place_makes_another_study(small, held):
    def run(edge):
        np.save(held / "grid.npy", np.r_[edge, np.ones(30), edge])
        own = with_overrides(small, {"waveform.grid": str(held / "grid.npy")})
        sweep(own, source="radio", trials=1, out=held / "own", workers=1, warn=lambda _: None)

    run(1)
    run(1)
    with pytest.raises(InputError, match="its experiment"):
        run(-1)


CODE = """
import abc, functools
from testbed import Target

class Base(abc.ABC):
    _HIDDEN = 1
    _seen = {}
    def inherited(self): return 2
    @staticmethod
    def _static(): return 6

class Mine(Base):
    __slots__ = ("slot",)
    def __init__(self): self.slot = 5
    @property
    def shown(self): return 3
    @functools.cached_property
    def unused(self): return 4
    def __call__(self, cube):
        self._seen[id(cube)] = None
        return [Target(0, self.inherited() + self.shown + self._HIDDEN + self.slot)]
"""


@pytest.mark.parametrize("edited", "123456")
def test_an_edit_anywhere_in_an_estimators_classes_is_noticed(small, held, edited):
    def run(code):
        module = types.ModuleType("mine")
        exec(code, vars(module))
        methods = [Method("mine", module.Mine())]
        return sweep(small, methods=methods, trials=1, out=held / "own", workers=1)

    assert run(CODE).outcomes[0].refused == 0
    run(CODE)
    with pytest.raises(InputError, match="a method's"):
        run(CODE.replace(edited, "9"))
