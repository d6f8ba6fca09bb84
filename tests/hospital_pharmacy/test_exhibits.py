"""The paper's tables, figures and claims beside ours."""

from dataclasses import replace

import pandas as pd
import pytest

from carechain import hospital_pharmacy
from carechain.core.display import style
from carechain.core.display.captions import cited_items, item_of
from carechain.hospital_pharmacy import claims, exhibits

IN_THE_PAPER = [
    "Table 1", "Fig. 1", "Fig. 2", "Fig. 3", "Table 2", "Table 3", "Section 4", "Fig. 4", "Fig. 5", "Fig. 6",
    "Table 4", "Fig. 7", "Fig. 8",
]  # fmt: skip


@pytest.fixture(scope="module")
def case():
    return hospital_pharmacy.generate(drugs=4, suppliers=2, wards=1, weeks=5)


@pytest.fixture(scope="module")
def result(case):
    return hospital_pharmacy.solve(case)


@pytest.fixture(scope="module")
def rows():
    return claims.audited_table4()


def by_place(case, result, sweep, kind):
    return {claim.where: claim for claim in claims.claims(case, result, sweep, 0.04) if claim.kind == kind}


def test_the_contents_are_the_papers_and_each_shown_item_has_its_caption():
    contents = exhibits.contents()
    assert list(contents["item"]) == IN_THE_PAPER
    shown = list(contents.loc[contents["absent"].isna(), "item"])
    assert shown == IN_THE_PAPER[2:] == list(dict.fromkeys(map(item_of, exhibits.CAPTIONS.values())))


def test_every_result_has_a_claim_and_none_is_judged_on_synthetic_data(case, result, rows):
    checked = claims.claims(case, result, rows, 0.04)
    named = {item for claim in checked for item in cited_items(claim.where)}
    assert named == set(exhibits.contents().query("kind == 'result'")["item"])
    assert {claim.verdict for claim in checked if claim.kind != "arithmetic"} == {"not checkable"}
    headlines = [
        f"{claim.what} {claim.published} {claim.ours}".lower() for claim in checked if claim.headline
    ]
    assert len(headlines) == 2
    assert all("synthetic" in words and "lambda" not in words for words in headlines)


@pytest.mark.parametrize(("expired", "late"), [(0, 1), (1, 0)])
def test_expiry_is_judged_apart_in_each_store(case, result, rows, expired, late):
    stock = result.tables["stock"].assign(expired=expired, issued_expired=late)
    checked = claims.claims(case, replace(result, tables={**result.tables, "stock": stock}), rows, 0.04)
    warehouse, pharmacy = (claim for claim in checked if claim.what.startswith("Drugs that"))
    assert (warehouse.agrees, pharmacy.agrees) == (not expired, not late)
    assert warehouse.headline and not pharmacy.headline


def test_the_papers_arithmetic(case, result, rows):
    checked = [claim for claim in claims.claims(case, result, rows, 0.04) if claim.kind == "arithmetic"]
    assert [(claim.where, claim.verdict) for claim in checked] == [
        ("Section 4", "reproduced"),
        ("Section 4; Fig. 3", "reproduced"),
        ("Table 3", "inconsistent"),
        ("Table 4", "inconsistent"),
        ("Table 4", "not checkable"),
    ]


def test_the_papers_table_4_is_audited(rows):
    assert (len(rows), rows["dominated"].sum(), rows["follows"].sum()) == (45, 23, 37)
    assert (rows["off"] > 0.001).sum() == 4
    assert rows.loc[rows["follows"], "behind"].max() == pytest.approx(0.0733, abs=1e-4)


def test_the_shipped_cost_tolerance_rests_on_the_lost_digit(tmp_path):
    paper, implied, shipped = claims.published(), claims.implied_aspiration(), hospital_pharmacy.load()
    assert implied == pytest.approx(10 * paper["cost aspiration"], rel=1e-5)
    assert shipped.cost_tolerance_ratio == round(paper["cost tolerance"] / implied, 3)
    assert shipped.sources["cost_tolerance_ratio"] == "calibrated"
    parameters = shipped.save(tmp_path / "copy") / "parameters.csv"
    parameters.write_bytes(parameters.read_bytes().replace(b"calibrated", b"published"))
    assert hospital_pharmacy.is_shipped(hospital_pharmacy.load(tmp_path / "copy"))


def test_the_papers_own_table_passes_the_tests_of_its_trends(case, result, rows):
    trends = by_place(case, result, rows, "trend")
    assert all(trends[where].agrees for where in ("Table 4", "Fig. 7", "Fig. 8"))


@pytest.mark.parametrize(
    ("change", "failing"),
    [
        ({"alpha": lambda rows: 1 - rows["alpha"]}, {"Fig. 7", "Fig. 8"}),
        ({"cost": lambda rows: rows["alpha"], "shortage": lambda rows: rows["alpha"]}, {"Fig. 7", "Fig. 8"}),
        ({"mu_cost": lambda rows: rows["mu_cost"] + 0.01}, {"Table 4"}),
        ({"theta_cost": lambda rows: (1 - rows["theta_cost"]).round(1)}, {"Table 4"}),
    ],
)
def test_each_trend_can_fail(case, result, rows, change, failing):
    trends = by_place(case, result, rows.assign(**change), "trend")
    assert {where for where in ("Table 4", "Fig. 7", "Fig. 8") if not trends[where].agrees} == failing


def test_table_4_pairs_each_published_row_with_ours_at_the_same_setting(rows):
    ours = rows.assign(cost=rows["cost"] + 1, status="optimal", objective=0.5, gap=0.0, issued_expired=0.0)
    table = pd.concat(exhibits.table_4(ours[::-1], gamma) for gamma in (0.1, 0.5, 0.9))
    assert list(table["cost (toman), paper"]) == list(rows["cost"])
    assert list(table["cost (toman), ours"]) == list(ours["cost"])
    assert list(table.iloc[-1, :3]) == ["0.7, 0.3", "0.9", 0.523]


def test_tables_hold_the_published_values_beside_ours(result):
    shipped = hospital_pharmacy.load()
    caps = exhibits.table_2(shipped.replace(drugs=shipped.drugs.assign(max_shortage_share=0.1)))
    assert list(caps.iloc[3, :4]) == [4, "0.25 / 0.1", 9, "0.05 / 0.1"]
    goals = exhibits.table_3(result)
    assert list(goals["tolerance, paper"]) == [17_073_075_125, 158_748]
    assert list(goals["tolerance, ours"]) == list(result.tables["goals"]["tolerance"].round())
    lambdas = exhibits.section_4(result, result).loc["Overall score, lambda"]
    assert list(lambdas)[:2] == ["0.695", f"{result.objective:.3f}"]


def test_figures_hold_the_published_values_beside_ours(case, result, rows):
    figure = exhibits.fig_7_or_8(rows.assign(shortage=1), 0.3)
    theirs, ours = figure.axes[1].lines[:2]
    assert list(theirs.get_ydata()) == [108, 0, 1825, 5, 260] and set(ours.get_ydata()) == {1}
    assert theirs.get_linestyle() != ours.get_linestyle()
    assert [ax.texts[0].get_text() for ax in exhibits.fig_3(result).axes] == ["0.414", "0.987"]
    assert list(exhibits.fig_4(case, result).axes[0].lines[0].get_ydata()) == [2048]
    fifth = exhibits.fig_5(case, result)
    assert [ax.get_title("left") for ax in fifth.axes] == ["Drug 1", "Drug 2", "Drug 4"]
    assert style.png_bytes(fifth).startswith(b"\x89PNG")
