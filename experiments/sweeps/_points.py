"""What a Monte Carlo study is made of: points, each with a source of cubes and some methods."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from testbed import Cube, Grid, InputError, Target
from testbed._checks import check_span

MAX_TRIALS = 10**7


@dataclass(frozen=True)
class Method:
    """A named way to estimate: `estimate(cube, estimator, **options)`.

    `estimator` is a built-in's name or a callable, and is `name` when left out. `trials` stops a
    costly method early. `after` reworks the targets that it found in a cube.
    """

    name: str
    estimator: str | Callable[..., Any] | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    trials: int | None = None
    after: Callable[[list[Target], Cube], list[Target]] | None = None

    def __post_init__(self) -> None:
        check_span("trials", self.trials, 1, MAX_TRIALS)


@dataclass(frozen=True, eq=False)
class Draw:
    """One trial's cube, or None if there is none, with the truth and the noise that it holds.

    `others` are real echoes that are not targets: finding one is neither a hit nor a false alarm.
    """

    cube: Cube | None
    truth: Sequence[Target]
    noise_variance: float
    flags: Sequence[str] = ()
    others: Sequence[Target] = ()


class Source(Protocol):
    """A frozen dataclass whose fields, with a generator, fix a cube."""

    @property
    def grid(self) -> Grid: ...
    def draw(self, rng: np.random.Generator) -> Draw: ...


@dataclass(frozen=True)
class Synthetic:
    """Cubes from the model itself. `random_phases` turns each amplitude anew in each trial."""

    grid: Grid
    targets: Sequence[Target]
    noise_variance: float
    random_phases: bool = False

    def __post_init__(self) -> None:
        check_span("noise_variance", self.noise_variance, 0)

    def draw(self, rng: np.random.Generator) -> Draw:
        from testbed.model import synthesize

        truth = list(self.targets)
        if self.random_phases:
            turns = np.exp(2j * np.pi * rng.random(len(truth)))
            truth = [replace(t, amplitude=t.amplitude * turns[i]) for i, t in enumerate(truth)]
        cube = synthesize(self.grid, truth, noise_variance=self.noise_variance, rng=rng)
        return Draw(cube, truth, self.noise_variance)


@dataclass(frozen=True)
class Point:
    """One place on a curve. `labels` say where, such as `{"snr_db": -10}`."""

    labels: Mapping[str, Any]
    source: Source
    methods: Sequence[Method]

    def __post_init__(self) -> None:
        names = [method.name for method in self.methods]
        if not names:
            raise InputError("A point needs at least one method.")
        if len(set(names)) != len(names):
            raise InputError(f"The methods {', '.join(names)} repeat a name. Each needs its own.")
