"""The paper's tables and figures, the verdicts on them, and the sentences that go with them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from carechain import radiopharmacy
from carechain.core.claims import claims_table
from carechain.core.display.captions import cited_items
from carechain.methods.piecewise import Curve
from carechain.radiopharmacy import claims, exhibits, wording

IN_THE_PAPER = [
    "Fig. 1", "Table 1", "Table 2", "Table 3", "Table 4", "Fig. 2", "Fig. 3", "Section 5.1", "Fig. 4", "Table 5",
    "Fig. 5", "Fig. 6", "Fig. 7", "Fig. 8", "Fig. 9", "Fig. 10", "Fig. 11", "Fig. 12",
]  # fmt: skip
VARIED = ("price", "travel_cost_factor", "travel_time_factor", "injection_time_factor")


@pytest.fixture(scope="module")
def case():
    return radiopharmacy.load()


@pytest.fixture(scope="module")
def base(case):
    return radiopharmacy.solve(case)


@pytest.fixture(scope="module")
def one(case):
    return radiopharmacy.solve(case.replace(cyclotrons=1))


@pytest.fixture(scope="module")
def chords(case):
    return Curve.through(case.curve.breaks, 20 * 2 ** (case.curve.breaks / 110))


@pytest.fixture(scope="module")
def on_chords(case, chords):
    return radiopharmacy.solve(case.replace(bombardment=chords.to_frame("lag_to_min")))


def half_to_double(case):
    return {
        name: radiopharmacy.sweep(case, {name: case.parameters[name] * np.array([0.5, 1, 2])}, jobs=1)
        for name in VARIED
    }


def made_up_sweep(profit=(4, 3, 2, 1), beam=(1, 2, 3, 4), demand=(1, 1, 1, 0.5)):
    return pd.DataFrame({"objective": profit, "bombardment_min": beam, "dose_share": demand}, [0.5, 1, 2, 4])


def test_the_contents_are_the_papers_and_all_are_shown():
    contents = exhibits.contents()
    assert contents["item"].tolist() == IN_THE_PAPER
    assert contents["absent"].isna().all()


def test_tables_2_to_4_have_the_papers_layout(case):
    tables = exhibits.hospital_tables(case, "EUR")
    assert tables[2].to_numpy().tolist() == [[90, 80, 180, 150], [1200, 1000, 3800, 3200]]
    assert tables[3].to_numpy().tolist() == [[480, 480, 720, 720], [840, 840, 1080, 1080]]
    assert tables[4].fillna(0).to_numpy().tolist() == [[10, 8, 9], [8, 7, 9], [8, 10, 0], [7, 9, 0]]


def test_table_5_is_in_hours_and_percentages(case, base, one):
    assert exhibits.table_5(case, base, one).iloc[:, 1:].to_numpy().tolist() == [
        [2_302_800, 2_304_746, 3.22, 3.22, 100, 100],
        [1_721_173, 1_829_906, 3.55, 3.58, 80, 80],
    ]


def test_table_1_has_the_intercepts_of_the_chords(case, chords):
    assert "8 of the 8 " in wording.chord_fit(case, chords)
    other = Curve.through(chords.breaks, 20 * 2 ** (chords.breaks / 109.77))
    assert "8 of the 8 " not in wording.chord_fit(case, other)


def test_the_times_of_figure_2_need_the_exact_chords(case, base, on_chords):
    printed, exact = (claims.readings(case, run)["ours"][:4] for run in (base, on_chords))
    assert (60 * printed).tolist() == pytest.approx([417.54, 519.70, 585, 675], abs=0.005)
    assert exact.round(2).tolist() == [6.95, 8.65, 9.75, 11.25]
    assert claims._figure_two(case, base, None).verdict == "differs"
    assert claims._figure_two(case, base, on_chords).verdict == "calibrated"


def test_the_rival_fit_is_nearer_with_two_cyclotrons_and_farther_with_one(case, base, one):
    rival = case.replace(setup_cost=15_000, bombardment_cost_per_min=1_000)
    runs = radiopharmacy.solve(rival), radiopharmacy.solve(rival.replace(cyclotrons=1))
    fits = exhibits.cost_fits({"ours": (base, one), "rival": runs})
    assert fits.loc["rival"].tolist() == [2_302_838, 38, 1_845_888, 124_715]
    assert fits.loc["ours"].tolist() == [2_304_746, 1_946, 1_829_906, 108_733]


@pytest.mark.parametrize(("costs", "verdict"), [((0, 9452), "reproduced"), ((1000, 9452), "calibrated")])
def test_the_hours_rest_on_the_fit_only_if_the_plan_does(case, base, costs, verdict):
    assert [claim.verdict for claim in claims._two_cyclotrons(case, base, costs)] == [
        "calibrated",
        verdict,
        verdict,
    ]


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ({"beam": (1, 2, 3, 0)}, "reproduced"),
        ({"beam": (2, 1, 3, 4)}, "differs"),
        ({"beam": (1, 1, 1, 4)}, "differs"),
        ({"demand": (0.9, 1, 1, 0.5)}, "differs"),
    ],
)
def test_a_trend_counts_only_from_half_to_double(changes, verdict):
    assert claims._longer_wait("", "", made_up_sweep(**changes)).verdict == verdict


@pytest.mark.parametrize(
    ("demand", "verdict"),
    [((1, 1, 1, 0.5), "not checkable"), ((0.5, 1, 1, 1), "calibrated"), ((1, 0.5, 0.5, 1), "differs")],
)
def test_a_price_that_changes_no_plan_decides_nothing(demand, verdict):
    assert claims._lower_price(made_up_sweep(beam=(1, 1, 1, 1), demand=demand)[::-1]).verdict == verdict


def test_free_trips_would_not_give_figure_7():
    steady = {"beam": (1, 1, 1, 1)}
    assert claims._dearer_travel(made_up_sweep(**steady)).verdict == "reproduced"
    assert claims._dearer_travel(made_up_sweep(profit=(1, 1, 1, 1), **steady)).verdict == "differs"


@pytest.mark.slow
def test_every_result_has_its_verdict(case, base, one, on_chords):
    two = radiopharmacy.solve(case.replace(batches_per_run=2))
    checked = claims_table(claims.claims(case, base, one, two, half_to_double(case), on_chords=on_chords))
    results = exhibits.contents().query("kind == 'result'")["item"]
    assert {item for where in checked["where"] for item in cited_items(where)} == set(results)
    assert checked["verdict"].value_counts().to_dict() == {
        "reproduced": 8, "calibrated": 2, "differs": 2, "inconsistent": 2, "not checkable": 1,
    }  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("cost", [600, 2400])
def test_the_trends_do_not_rest_on_the_fitted_cost(case, cost):
    refitted = case.replace(bombardment_cost_per_min=cost)
    assert [claim.verdict for claim in claims._sensitivity(refitted, half_to_double(refitted))[1:]] == [
        "reproduced"
    ] * 4
    runs = (radiopharmacy.solve(refitted.replace(batches_per_run=batches)) for batches in (1, 2))
    assert claims._two_batches(refitted, *runs)[0].verdict == "reproduced"


def test_figure_2_marks_every_time_that_the_text_gives(case, base):
    (ax,) = exhibits.schedule_figure(case, base, 2, "EUR").axes
    assert sorted(line.get_xdata()[0] for line in ax.lines) == [6.95, 8.65, 9, 9.75, 11.25, 12]
    assert {"30", "18", "37", "S₁,₂¹"} <= {text.get_text() for text in ax.texts}


def test_the_answer_names_its_currency_and_its_doubts(case, base):
    found, doubt = wording.answer(case, base, "EUR")
    assert "most profitable plan earns 2,304,746 EUR" in found and "calibrated" in doubt
    unproven = replace(base, status="feasible")
    found, doubt = wording.answer(case.replace(bombardment_cost_per_min=900), unproven, "EUR")
    assert "most profitable" not in found and "prove" in doubt and "calibrated" not in doubt


def test_the_sentences_say_who_is_left_out(case, base, one):
    assert wording.schedule(case, base).endswith("injected at the same minute. Nobody is left out.")
    assert wording.schedule(case, one).count("'s patient ") == 2
    assert "474,840 EUR less. It serves 8 patients instead of 10" in wording.change(
        case, base, one, "x", "EUR"
    )
    nothing = radiopharmacy.solve(case.replace(price=0))
    assert wording.schedule(case, nothing) == "The plan makes nothing, and serves nobody."
    assert wording.looser_rule(case, nothing, nothing, "EUR") == ""


def test_a_sweeps_sentence_survives_points_without_a_plan():
    sweep = pd.DataFrame({"price": [1, 2, 3, 4], "status": "optimal", "objective": [np.nan, 0, 5, 5]})
    sweep.loc[0, "status"] = "error"
    assert wording.profit_trend(sweep, "price", "EUR") == (
        "From a price of 2 to 4, profit rises from 0 EUR to 5 EUR. Not every point is a proven optimum."
    )
    assert "no point has a plan" in wording.service_trend(sweep, "price")


def test_a_sweeps_sentence_says_where_orders_are_dropped():
    sweep = made_up_sweep(beam=(60, 120, 180, 30)).rename_axis("travel_time_factor").reset_index()
    assert wording.service_trend(sweep, "travel_time_factor") == (
        "From 0.5 to 2 times the travel time, demand met stays at 100% and bombardment rises from 1.00 hours to "
        "3.00 hours. Outside that range the plan drops orders: at 4 times the travel time it meets 50% of the demand."
    )
