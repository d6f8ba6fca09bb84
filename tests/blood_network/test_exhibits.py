"""The paper's tables and claims, from the notebook's own runs of the printed model."""

import nbformat
import pytest

from carechain import blood_network
from carechain.blood_network import claims, exhibits, objectives, wording
from carechain.core.display.captions import cited_items, item_of
from carechain.core.resources import shipped

CASE = blood_network.load()
DATA = ["Table 1", "Table 2", "Table 3", "Table 4", "Table 5", "Table 6", "Table 7", "Table 8", "Table 9"]
RESULTS = ["Table 10", "Table 11", "Table 12", "Section 4"]


@pytest.fixture(scope="module")
def runs():
    """The notebook's variables after its set-up and its runs of the printed model."""
    variables = {"solver": None}
    cells = nbformat.read(shipped("notebooks", "blood-network.ipynb"), as_version=4).cells
    code = [cell.source for cell in cells if cell.cell_type == "code"]
    for source in [*code[:2], next(source for source in code if "dearest = " in source)]:
        exec(source, variables)
    return variables


def test_the_contents_are_the_papers():
    contents = exhibits.contents()
    assert contents["item"].tolist() == DATA + RESULTS
    assert contents["kind"].tolist() == ["data"] * len(DATA) + ["result"] * len(RESULTS)
    assert contents["absent"].isna().all()


def test_the_input_tables_have_the_papers_layout():
    tables = {item_of(caption): table for caption, table in exhibits.input_tables(CASE).items()}
    assert list(tables) == DATA
    first_rows = {
        "Table 1": [70, 60, 150, 80, 120, 70],
        "Table 2": [35, 40, 50],
        "Table 3": [800, 1000, 1000],
        "Table 4": [1000, 1000],
        "Table 5": [22, 70, 94],
        "Table 6": [2, 15, 26, 46, 70, 76],
        "Table 7": [4, 60, 96, 70, 184, 196],
        "Table 8": [1, "Imam Khomeini Behshahr", 26, 41, 138, 148],
        "Table 9": [10, 58, 100, 105],
    }
    assert {item: table.iloc[0].tolist() for item, table in tables.items()} == first_rows
    assert tables["Table 8"].iloc[16].tolist() == [18, "Amirkola Children's", 45, 60, 185, 195]
    marked = (
        tables["Table 6"].filter(like="assumed", axis="index").size
        + tables["Table 7"].filter(like="assumed").size
    )
    assert marked == (CASE.links["source"] == "assumed").sum()


@pytest.mark.slow
def test_our_results_stand_beside_the_papers(runs):
    tables = exhibits.result_tables(CASE, runs["least"], runs["matched"], "EUR")
    assert [item_of(caption) for _, caption in tables.values()] == RESULTS
    points, gaps, transfers, openings = (table for table, _ in tables.values())
    assert (points["shortage, ours"] <= points["shortage, paper"]).all()
    assert points.loc[4].tolist() == pytest.approx([0.521, 0.52, 1000, 1000, 147426, 32842])
    assert gaps.loc["4", "shortage gap, ours"] == pytest.approx(4)
    assert gaps.loc["9"].tolist() == pytest.approx([2.83, 283.877, 300, 0, 0, "0", "0"], abs=1e-3)
    assert transfers.loc["total"].tolist() == [155, 0, 140, 0, 170, 0]
    assert openings.iloc[:, 2].all()


@pytest.mark.slow
def test_the_papers_costs_are_those_of_plans_that_ignore_cost(runs):
    assert objectives(runs["dearest"])["shortage"] == pytest.approx(0.5)
    assert not runs["dearest"].violations
    plans, transfers = exhibits.cost_checks(runs["swapped"], runs["least"], runs["dearest"], "EUR")
    assert plans["cost (EUR)"].tolist() == pytest.approx([33986, 147426, 154282.5, 280890])
    assert transfers["cost (EUR)"].tolist() == [20032.5, 11552.5, 6285]
    assert "within our range" in wording.cost_checks(plans, transfers)[0]
    plans.loc["the paper's"] *= 1000
    assert "outside our range" in wording.cost_checks(plans, transfers)[0]


@pytest.mark.slow
def test_the_verdicts(runs):
    front = blood_network.pareto(CASE, shortage_levels=2, coverage_levels=2)
    checked = claims.claims(CASE, front, runs["readings"], dearest=runs["dearest"])
    assert [
        (claim.published, claim.ours, claim.verdict) for claim in checked if claim.where != "Section 4"
    ] == [
        ("0.521", "0.500", "differs"),
        ("147,426", "33,986", "differs"),
        ("264", "0", "differs"),
        ("9 figures", "6 are possible", "inconsistent"),
        ("9 of 9", "6 of 9", "inconsistent"),
        ("20 figures", "19 agree", "differs"),
        ("under 3%", "up to 4.3%", "differs"),
        ("155, 140 and 170", "at most 70, 80 and 100", "inconsistent"),
    ]
    assert "280,890" in checked[1].note
    assert {item for claim in checked for item in cited_items(claim.where)} == set(RESULTS)
    worst = runs["least"].tables["service"].groupby("period")["unmet_share"].max()
    assert worst.tolist() == pytest.approx([0.5, 0])
