"""The paper's tables as the report shows them, the map, and the sentences on cases unlike the paper's."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.patches import Circle

from carechain import blood_routing
from carechain.blood_routing import claims, exhibits, plots, wording
from carechain.core.display import style

CASE = blood_routing.load()


@pytest.fixture(scope="module")
def corrected():
    flexible = CASE.replace(policy="max_level", waste_cost=0)
    return [blood_routing.solve(case) for case in (CASE, flexible, flexible.replace(transfusion_ratio=1))]


def next_door(km, units=5):
    """Each site is `km` from the depot, and needs a whole vehicle on the only day."""
    sites = [f"S{at}" for at in range(len(km))]
    places, line = ["Centre", *sites], np.array([0, *km])
    return CASE.replace(
        depot="Centre",
        vehicle_capacity=5,
        sites=pd.DataFrame({"site": sites, "target_level": 5}),
        distances=pd.DataFrame(abs(line[:, None] - line), pd.Index(places, name="from"), places),
        demand=pd.DataFrame({"site": sites, "day": 1, "units": units}),
        supply=pd.DataFrame({"day": [1], "units": 20}),
        holding=CASE.holding.iloc[:0],
    )


def test_the_contents_are_the_papers():
    contents = exhibits.contents().fillna("")
    assert list(zip(contents["item"], contents["kind"], contents["absent"] == "", strict=True)) == [
        ("Table 1", "other", False),
        ("Table 2", "other", False),
        ("Table 3", "data", True),
        ("Table 4", "data", True),
        ("Table 5", "data", True),
        ("Section 5", "result", True),
    ]


def test_the_data_are_laid_out_as_in_the_paper():
    assert exhibits.demand(CASE).loc["Qaemshahr"].tolist() == [32, 37, 36]
    assert exhibits.distances(CASE).loc["Galugah"].tolist() == [25, 75, 0, 52, 97, 99, 143, 143]
    assert exhibits.holding(CASE).loc["Babol"].to_dict() == {"age 1": 0.09, "age 2": 3.6, "age 3": 9.27}
    assert "Galugah to Babol is given as 143 km, though it is 117 km by way of Sari" in wording.detour(CASE)
    assert wording.detour(next_door([1, 2, 3])) == ""


def test_section_5_has_the_published_row_above_ours(corrected):
    optimum, comparison = (
        table({"Corrected": corrected}).drop(columns="status")
        for table in (exhibits.optimum, exhibits.comparison)
    )
    assert optimum.loc["Published"].tolist() == [75_872.52, "73%", "14%", "13%", 1]
    assert optimum.loc["Corrected"].tolist() == [pytest.approx(63_545.43), "83.6%", "0.7%", "15.7%", 1]
    assert comparison.loc["Published"].dropna().tolist() == [64_904.54, "+12%", "+15%", "-4%", 48]
    assert comparison.loc["Corrected"].tolist()[2:] == ["+25.4%", "+25.5%", "-71.2%", 48]


def test_the_papers_waste_leaves_out_the_depots(corrected):
    stock = corrected[0].tables["stock"]
    more = stock.assign(wasted=stock["wasted"] + 7 * (stock["site"] == CASE.depot))
    base = replace(corrected[0], tables=corrected[0].tables | {"stock": more})
    assert claims.figures(base, *corrected[1:])["units wasted"] == 1


@pytest.mark.parametrize(("off", "verdict"), [(0.0009, "calibrated"), (0.002, "differs")])
def test_a_cost_is_held_to_the_one_tolerance(corrected, off, verdict):
    near = replace(corrected[0], objective=75_872.52 * (1 + off))
    cost, wasted, *_ = claims.claims(CASE, near, *corrected[1:], fitted="the depot", unfitted=corrected)
    assert (cost.verdict, wasted.verdict) == (verdict, "reproduced")


@pytest.mark.parametrize(
    ("km", "hidden", "title"),
    [
        ([0], ["S0"], "Ring: vehicle 1, 0 km"),
        ([0, 50], ["S0"], ", 0 km"),
        ([0, 0.5, 50], ["S0", "S1"], ", 1 km"),
        ([20, 50], [], "2 routes, 140 km"),
    ],
)
def test_the_map_has_a_ring_for_each_route_too_short_to_see(km, hidden, title):
    case = next_door(km)
    result = blood_routing.solve(case)
    (ax,) = plots.routes(case, result).axes
    vehicles = result.tables["routes"].set_index("site").loc[hidden, "vehicle"]
    rings = [patch for patch in ax.patches if isinstance(patch, Circle)]
    assert {to_hex(ring.get_edgecolor()) for ring in rings} == {to_hex(style.colour(v - 1)) for v in vehicles}
    assert len({ring.radius for ring in rings}) == len(hidden)
    assert all(ax.bbox.contains(*corner) for ring in rings for corner in ring.get_window_extent().corners())
    assert ax.get_title("left").endswith(title)


def test_every_days_map_names_every_site(corrected):
    for ax in plots.routes(CASE, corrected[0]).axes[:3]:
        assert [text.get_text() for text in ax.texts if text.get_text()] == CASE.places[1:]


def test_the_answer_gives_its_currency_and_its_doubt(corrected):
    assert "cheapest plan meets 3 days of demand for 63,545 EUR, 84%" in wording.answer(
        CASE, corrected[0], "EUR"
    )
    unproven = replace(corrected[0], status="feasible", bound=0.9 * corrected[0].objective)
    assert wording.answer(CASE, unproven, "EUR").endswith("another may cost up to 10.0% less.")
    assert wording.answer(CASE, replace(unproven, bound=None), "EUR").endswith("It is not proven cheapest.")
    assert "14,539 EUR (23%)" in wording.saving(*corrected[:2], "EUR")
    assert wording.saving(unproven, corrected[1], "EUR") == ""
    assert "saves 10,000 EUR on waste, 4,160 EUR on routing" in wording.policies(*corrected[:2], "EUR")


def test_the_sentences_hold_for_a_plan_that_is_free_or_empty():
    free, idle = next_door([0]), next_door([9], units=0)
    plan, nothing = blood_routing.solve(free), blood_routing.solve(idle)
    assert "for 0 EUR. It has 1 route, 0 km in all" in wording.answer(free, plan, "EUR")
    assert wording.routes(free, plan).startswith("The plan takes 5 units to S0 on 1 route of 0 km")
    assert wording.saving(plan, plan, "EUR") == ""
    assert wording.policies(plan, nothing, "EUR") == "The two policies cost the same."
    assert wording.routes(idle, nothing) == "No vehicle leaves the depot."
    assert wording.stock(idle, nothing) == "No site has any demand."
    assert wording.waste(idle, nothing) == "No unit expires."


def test_a_sweeps_sentence_counts_the_runs_without_a_plan():
    table = blood_routing.sweep(next_door([10]), {"vehicles": [0, 1]}, jobs=1)
    assert wording.sensitivity([(table, "vehicles", "Fleet (vehicles)")], "EUR") == (
        "The plan costs 1,600 EUR at a fleet of 1 vehicle. No plan exists in 1 of the 2 runs."
    )
    dearer = pd.DataFrame({"days": [1, 3], "status": "optimal", "objective": [5, 7]})
    assert wording.sensitivity([(dearer, "days", "Wait (days)")], "EUR") == (
        "At a wait of 3 days the plan costs 2 EUR more than at 1."
    )
