"""What a Monte Carlo study is made of: points, each with a source of cubes and some methods."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from experiments.sweeps._identity import digest
from testbed import Cube, Grid, InputError, Target
from testbed.model import amplitudes_of
from testbed.scoring import alias_notes
from testbed.support.checks import check_span

MAX_TRIALS = 10**6  # their results are held in memory


@dataclass(frozen=True)
class Method:
    """A named way to estimate: `estimate(cube, estimator, **options)`.

    Attributes:
        name: As tables and figures show it.
        estimator: A built-in's name, or a function from a cube to targets. By default, `name`.
        options: Keyword arguments of `estimate`.
        trials: Stops a costly method early.
        after: Reworks the targets that it found in a cube.
        detector, tracker: Your own, in the place of ours, where the trials follow objects.
    """

    name: str
    estimator: str | Callable[..., Any] | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    trials: int | None = None
    after: Callable[[list[Target], Cube], list[Target]] | None = None
    detector: Callable[..., Any] | None = None
    tracker: Any = None

    def __post_init__(self) -> None:
        check_span("trials", self.trials, 1, MAX_TRIALS)

    @property
    def runs(self) -> str | Callable[..., Any]:
        """What `estimate` is given as its method."""
        return self.name if self.estimator is None else self.estimator


@dataclass(frozen=True, eq=False)
class Draw:
    """One trial's cube, or None if there is none, with the truth and the noise that it holds.

    `others` are real echoes that are not targets: finding one is neither a hit nor a false alarm.
    `options` are those of `estimate` that this cube calls for. `reason` says why there is no cube.
    `measures` are what the source itself counted, such as a link's bits. `scores` are the methods',
    by name, where the source has run them itself.
    """

    cube: Cube | None
    truth: Sequence[Target]
    noise_variance: float
    flags: Sequence[str] = ()
    others: Sequence[Target] = ()
    options: Mapping[str, Any] = field(default_factory=dict)
    reason: str = ""
    measures: Mapping[str, float] = field(default_factory=dict)
    scores: Mapping[str, dict[str, Any]] = field(default_factory=dict)


class Source(Protocol):
    """A frozen dataclass whose fields, with a generator, fix a cube."""

    @property
    def grid(self) -> Grid: ...
    @property
    def stream(self) -> int:
        """Sources with the same number get the same random numbers in each trial."""

    def draw(self, rng: np.random.Generator) -> Draw: ...


@dataclass(frozen=True)
class Synthetic:
    """Cubes from the model itself, in white noise.

    Attributes:
        grid: The cubes' axes.
        targets: The truth.
        noise_variance: Of one complex sample.
        random_phases: Turn each amplitude anew in each trial.
        others: Echoes that are in the cube but are not scored, such as clutter.
    """

    grid: Grid
    targets: Sequence[Target]
    noise_variance: float
    random_phases: bool = False
    others: Sequence[Target] = ()

    def __post_init__(self) -> None:
        check_span("noise_variance", self.noise_variance, 0)

    def __repr__(self) -> str:
        size = " x ".join(map(str, self.grid.shape))
        return f"<Synthetic {size}: {len(self.targets)} targets, noise {self.noise_variance:g}>"

    @property
    def stream(self) -> int:
        """Sources with the same number get the same random numbers in each trial."""
        # Rounded, since machines differ in the last bits of a power or a quotient.
        rates = [rates.tolist() for rates in self.grid.phase_rates]
        listed = [*self.targets, *self.others]
        sizes = amplitudes_of(listed, self.noise_variance).tolist()
        echoes = [
            (t.azimuth_deg, t.range_m, t.velocity_mps, t.amplitude if size == t.amplitude else size)
            for t, size in zip(listed, sizes, strict=True)
        ]
        return int(digest([rates, echoes, self.noise_variance]), 16)

    def draw(self, rng: np.random.Generator) -> Draw:
        """Make one trial's cube.

        Args:
            rng: Gives its noise and phases.

        Returns:
            The cube, with its truth.
        """
        from testbed.model import synthesize

        echoes = [*self.targets, *self.others]
        if self.random_phases:
            turns = np.exp(2j * np.pi * rng.random(len(echoes)))
            echoes = [replace(t, amplitude=t.amplitude * turns[i]) for i, t in enumerate(echoes)]
        cube = synthesize(self.grid, echoes, noise_variance=self.noise_variance, rng=rng)
        return Draw(cube, echoes[: len(self.targets)], self.noise_variance, others=self.others)


@dataclass(frozen=True)
class Point:
    """One place on a curve.

    Attributes:
        labels: Where it lies, such as `{"snr_db": -10}`.
        source: What makes its cubes, such as `Synthetic`.
        methods: Each gets the same cube in a trial.
    """

    labels: Mapping[str, Any]
    source: Source
    methods: Sequence[Method]

    def __repr__(self) -> str:
        return f"<Point {dict(self.labels)!r:.120}: {', '.join(m.name for m in self.methods):.80}>"

    def __post_init__(self) -> None:
        names = [method.name for method in self.methods]
        if not names:
            raise InputError("A point needs at least one method.")
        if len(set(names)) != len(names):
            raise InputError(
                f"The methods {', '.join(names)} repeat a name. Drop one, or give each its own."
            )


def point_aliases(point: Point) -> list[str]:
    """Sentences on the point's targets that lie outside what its grid can tell."""
    return alias_notes(point.source.grid, getattr(point.source, "targets", None))
