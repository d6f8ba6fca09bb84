"""What a notebook shows reaches the report whole, and nothing in it can run."""

import base64
import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest
from processes import rendered

from carechain import notebook as nb
from carechain.core.jobs import codec
from carechain.reporting.render import _rounded

DAYS = pd.to_datetime(["2024-03-01", "2024-03-02", None])


@pytest.mark.parametrize(
    ("frame", "shown", "saved"),
    [
        (pd.DataFrame({"a": DAYS, "b": 1}), "| 2024-03-01 | 1 |", "2024-03-02,1\n,1\n"),
        (pd.DataFrame({"a": DAYS + pd.Timedelta(hours=6.5)}), "2024-03-01 06:30 |", "2024-03-01 06:30:00"),
        (pd.DataFrame({"a": DAYS.tz_localize("Asia/Tehran")}), "00:00:00+03:30", "00:00:00+03:30"),
        (pd.DataFrame({"a": [dt.date(2024, 3, 1)], "b": [dt.time(6, 30)]}), "06:30", "2024-03-01,06:30:00"),
        (pd.DataFrame({"a": DAYS - DAYS[0], "b": 1}), "1 days", "1 days 00:00:00,1\n,1\n"),
        (pd.DataFrame({"note": pd.Categorical(["x", None]), "b": 1}), "| x | 1 |", "x,1\n,1\n"),
        (
            pd.DataFrame({"a": pd.cut([1, 9], [0, 5]), "b": DAYS[:2].to_period("M")}),
            "| (0.0, 5.0",
            ",2024-03\n",
        ),
        (pd.DataFrame({"a": pd.array([1, None], "Int64"), "b": [[1], {2}]}), "| 1 |", "1,[1]\n,{2}\n"),
        (pd.DataFrame({"a": 1}, DAYS[:1].rename("date")), "| date | a |", "date,a\n2024-03-01,1\n"),
        (pd.DataFrame({"a": 1}, pd.Index([7], name="a")), "| 7 | 1 |", "a,a\n7,1\n"),
        (pd.DataFrame({("u", DAYS[0]): [1]}), "| u 2024-03-01 |", "u 2024-03-01\n1\n"),
        (pd.DataFrame({DAYS[0]: [1]}), "| 2024-03-01 |", "2024-03-01\n1\n"),
        (pd.DataFrame({"objective": [2.5]}, pd.Index(["optimal"], name="status")), "2.50", "optimal,2.5"),
        (pd.Series([3], pd.CategoricalIndex(["x"], name="k"), name="n"), "| x | 3 |", "k,n\nx,3\n"),
    ],
)
def test_a_table_takes_any_kind_of_column(tmp_path, frame, shown, saved):
    made = rendered(tmp_path, lambda: nb.table(frame, "mine", "Mine."))
    assert shown in made["README.md"].decode()
    assert saved in made["tables/mine.csv"].decode()


def test_dates_survive_the_cache():
    frame = pd.DataFrame({"a": DAYS, "b": DAYS - DAYS[0], "c": [dt.date(2024, 3, 1)] * 3}, DAYS.rename("day"))
    pd.testing.assert_frame_equal(codec.decode(json.loads(json.dumps(codec.encode(frame)))), frame)


def test_a_readers_own_outputs_are_shown_and_cannot_run(tmp_path):
    active = '<script>alert(1)</script><a href="javascript:alert(2)" onclick="alert(3)">link</a>'
    outputs = [
        {
            "image/svg+xml": f'<svg xmlns="http://www.w3.org/2000/svg" onload="alert(4)"><circle/>{active}</svg>'
        },
        {"image/jpeg": base64.b64encode(b"a photo").decode()},
        {"text/latex": r"$\displaystyle \frac{a}{b}$"},
        {"text/latex": r"\text{<script>alert</script>}".replace("alert", "x")},
        {"text/html": f'<b>Bold</b>\n\n{active}<img src="https://example.org/a.png"></main>'},
        {"text/markdown": f'*Slanted* {active}<meta http-equiv="refresh" content="0">'},
    ]
    made = rendered(
        tmp_path, lambda: [nb._outputs.display({**o, "text/plain": "<x>"}, raw=True) for o in outputs]
    )
    page, readme = made["report.html"].decode(), made["README.md"].decode()
    for part in ("data:image/svg+xml", "data:image/jpeg", "<mfrac>", "<b>Bold</b>", "<em>Slanted</em>"):
        assert part in page
    for part in ("(figures/figure.svg)", "(figures/figure-2.jpg)", "```math", "<b>Bold</b>"):
        assert part in readme
    assert (made["figures/figure-2.jpg"], b"<circle" in made["figures/figure.svg"]) == (b"a photo", True)
    assert not [word for word in ("alert", "<script", "refresh", "example.org") if word in page]
    assert (page.count("</main>"), b"alert" in made["figures/figure.svg"]) == (1, False)


def test_the_last_bit_decides_no_rounding():
    def with_neighbours(tie):
        return [np.nextafter(tie, 0).item(), tie, np.nextafter(tie, 9).item()]

    assert _rounded(pd.DataFrame({"a": with_neighbours(0.12345675)}))["a"].nunique() == 1
    assert len({nb.number(value, 2) for value in with_neighbours(0.125)}) == 1


def test_small_amounts_keep_their_digits():
    assert [nb.number(value) for value in (0.00063545, 0.0061, 1e-9)] == ["0.000635", "0.00610", "0"]


def test_no_limit_is_no_clock_time():
    assert [nb.clock(hours) for hours in (25.5, 999999999, np.inf, np.nan)] == [
        "25:30",
        "999,999,999",
        "inf",
        "",
    ]


@pytest.mark.parametrize("tag", ["table", "img src=x", "td"])
def test_a_tag_inside_an_attribute_is_not_laid_out_as_one(tmp_path, tag):
    page = rendered(tmp_path, lambda: None, before=[f'<span class="<{tag} onclick=go()>">text</span>'])
    assert f'<span class="&lt;{tag} onclick=go()&gt;">text</span>' in page["report.html"].decode()
