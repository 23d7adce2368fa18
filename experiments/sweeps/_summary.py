"""What `isac sweep` prints when a study ends."""

from __future__ import annotations

import math
from collections import Counter
from pathlib import Path

from experiments._console import out, say, warn
from experiments.sweeps._outcome import Outcome
from experiments.sweeps._sources import DOUBTFUL
from experiments.sweeps._study import Study
from experiments.sweeps._table import label_text
from testbed import IsacError

_HEADINGS = ("trials", "detected", "false alarm", "azimuth (deg)", "range (m)", "velocity (m/s)")
_WIDEST = 40


def show(study: Study, folder: Path) -> None:
    """Print the table and the doubts. A method that never answered is a failure."""
    keys = list(dict.fromkeys(key for outcome in study.outcomes for key in outcome.labels))
    lines = [[*keys, "method", *_HEADINGS], *(_cells(o, keys) for o in study.outcomes)]
    lines = [[_printable(cell) for cell in line] for line in lines]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:  # unwrapped, so that a log keeps every digit
        out.print("  ".join(map(str.rjust, line, widths)), soft_wrap=True)
    say("Each error is the RMSE over detected targets, and then the bound in brackets.")
    say(f"Wrote results.csv and figure.png in {folder}.")

    if study.points_left:
        warn(f"The study is unfinished: {study.points_left:,} of its points have no trial yet.")
    first = study.outcomes[0].method
    flags = sum((Counter(o.flags) for o in study.outcomes if o.method == first), Counter[str]())
    if flags:
        warn(f"Frames were flagged: {', '.join(f'{f} ({n:,})' for f, n in flags.items())}.")
    if DOUBTFUL in flags:
        warn(
            "A calibration came with a warning, which `isac calibrate` prints for that experiment."
        )
    silent = []
    for method in dict.fromkeys(outcome.method for outcome in study.outcomes):
        own = [outcome for outcome in study.outcomes if outcome.method == method]
        reasons = sum((Counter(outcome.refusals) for outcome in own), Counter[str]())
        trials = sum(outcome.trials for outcome in own)
        if reasons.total() == trials:
            silent.append(f"{method} gave no answer in any trial: {reasons.most_common(1)[0][0]}")
        elif reasons:
            warn(
                f"{method} gave no answer in {reasons.total():,} of {trials:,} trials, whose "
                "targets count as missed. The refusal column of results.csv says why."
            )
    if silent:
        raise IsacError("\n".join(silent))


def _cells(outcome: Outcome, keys: list[str]) -> list[str]:
    rates = (outcome.detection_rate, outcome.false_alarm_rate)
    return [
        *(label_text(outcome.labels.get(key, "")) for key in keys),
        outcome.method,
        str(outcome.trials),
        *(_number(rate.value, ".3f") for rate in rates),
        *(f"{_number(outcome.rmse(a).value)} ({_number(outcome.bound(a))})" for a in range(3)),
    ]


def _number(value: float, form: str = "#.3g") -> str:
    return "-" if math.isnan(value) else format(value, form)


def _printable(text: str) -> str:
    text = "".join(c if c.isprintable() else "?" for c in text)
    return text if len(text) <= _WIDEST else f"{text[:18]}...{text[21 - _WIDEST :]}"
