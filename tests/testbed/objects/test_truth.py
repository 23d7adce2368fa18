"""A user's own truth, as cameras write it and spreadsheets save it."""

import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from testbed import InputError
from testbed.objects.truth import Truth

START = datetime(2025, 3, 1, 9, 30, tzinfo=UTC)
CLEAN = "time_s,id,x_m,y_m\n0,1,-1.5,2\n0,2,3,4.25\n1,1,-0.5,2\n1,2,3,3.25\n"


@pytest.fixture
def load(tmp_path):
    def call(text, encoding="utf-8"):
        (tmp_path / "truth.csv").write_text(text, encoding, newline="\r\n")
        return Truth.load(tmp_path / "truth.csv")

    return call


def places(truth, time_s, utc=None):
    bodies = truth.at(time_s, utc)
    return bodies and [(each.id, round(each.x_m, 4), round(each.y_m, 4)) for each in bodies]


@pytest.mark.parametrize("rate_hz", [10, 29.97, 240])
def test_a_circle_at_any_rate_gives_its_place_and_its_velocity(load, rate_hz):
    times_s = np.arange(-1, 3, 1 / rate_hz)
    rows = "".join(f"{t},{2 * math.cos(t / 2)},{2 * math.sin(t / 2)}\n" for t in times_s[::-1])
    (body,) = load(f"time_s,x_m,y_m\n{rows}").at(1.234)
    x, y = math.cos(0.617), math.sin(0.617)
    found = (body.x_m, body.y_m, body.vx_mps, body.vy_mps)
    assert found == pytest.approx((2 * x, 2 * y, -y, x), abs=0.005)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace("-", "\u2212"),
        "sep=;\nWalk 3; camera\n\n" + CLEAN.replace(",", ";") + ";;;\nTotal;6;4;11.5\n",
        CLEAN.replace("time_s,id,x_m,y_m", '"Time (s)", ID, X [m], Y [m],\ns,,m,m'),
        CLEAN.replace("-1.5", '"-1,5"').replace("-0.5", '"-0,5"').replace(".25", ".25 m"),
        CLEAN.replace(",1,", ",Zoë,").replace(",2,", ",Al,"),
        CLEAN.replace("id", "label").replace(",1,", ",Zoë,").replace(",2,", ",Al,"),
        "time_s,x_m,y_m\n0,-1.5,2\n0,3,4.25\n.5,3,3.75\n.5,-1,2\n",
    ],
    ids=["clean", "commas", "tabs", "titles", "words", "quoted", "names", "labels", "no ids"],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_as_people_save_it_gives_the_same(load, text, encoding):
    assert places(load(text, encoding), 0.25) == [(1, -1.25, 2), (2, 3, 4)]


@pytest.mark.parametrize(
    "spell",
    [
        lambda t: t.isoformat(),
        lambda t: f"{t:%Y-%m-%d %H:%M:%S.%f}",
        lambda t: f"{t + timedelta(hours=5.5):%Y-%m-%dT%H:%M:%S.%f}+0530",
        lambda t: f"{t:%d.%m.%Y} {t.hour}:{t:%M:%S.%f}",
        lambda t: t.timestamp(),
        lambda t: round(1e3 * t.timestamp()),
        lambda t: 45717 + (t - START.replace(hour=0, minute=0)) / timedelta(days=1),
    ],
    ids=["iso", "no zone", "offset", "dots", "unix", "unix ms", "spreadsheet"],
)
def test_utc_in_its_usual_spellings(load, spell):
    rows = "".join(f"{spell(START + timedelta(seconds=t))},{t},5\n" for t in (-0.5, 0.5, 1.5))
    truth = load(f"utc,x_m,y_m\n{rows}")
    assert places(truth, 77, START + timedelta(seconds=0.75)) == [(1, 0.75, 5)]
    with pytest.raises(InputError, match="these frames have none"):
        truth.at(0.75)


def test_a_gap_is_unknown_and_somebody_who_has_not_yet_come_is_absent(load):
    steps = np.arange(100)
    first = [f"{n / 10},1,{n / 10},2" for n in steps if not 20 < n < 30]
    second = [f"{n / 10},2,{'#N/A' if n == 70 else 1},3" for n in steps[50:90]]
    empty = [f"{n / 10},,," for n in range(100, 110)]
    truth = load("\n".join(["time_s,id,x_m,y_m", *first, *second, *empty]))
    counts = {-0.1: None, 0: 1, 2: 1, 2.05: None, 2.9: None, 3: 1, 5.5: 2, 6.95: None, 7.1: 2}
    counts |= {9.5: 1, 10.5: 0, 11: None}
    assert {t: None if truth.at(t) is None else len(truth.at(t)) for t in counts} == counts


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("t,x,y\n0,1,2", "no line that names the columns x_m and y_m"),
        ("t,x_m,y_m\n0,1,2", "needs a column named time_s or utc"),
        ("time_s,x_m,y_m", "no rows"),
        ("time_s,x_m,y_m\n0,1,\n1,2,", "no row with both"),
        ("time_s,x_m,y_m\n0,1,2\n,2,2", "line 3, has a place but no time"),
        ("time_s,x_m,y_m\n0,1,2\n1,(3),2", r"line 3: x_m is '\(3\)'"),
        ("time_s,x_m,y_m\n0,5,1,2,2,5", "more cells than the header"),
        ("utc,x_m,y_m\n01/03/2025 09:30:00,1,2", "year first"),
        ("time_s,x_m,y_m\n1,1,2\n1,1.03,2\n2,2,2", "lines 2 and 3 have the same time"),
        ("time_s,id,x_m,y_m\n1,1,1,2\n1,1,4,2", "lines 2 and 3 have the same time"),
        ("time_s,id,x_m,y_m\n1,1,1,2\n2,,4,2", "line 3, has a place but no id"),
    ],
)
def test_each_refusal_names_its_cause(load, text, said):
    with pytest.raises(InputError, match=said):
        load(text)
