"""The sentences and tables that `carechain.notebook` computes stay true of whatever it is given."""

import io
import json
from dataclasses import replace

import pandas as pd
import pytest
from processes import rendered

from carechain import Claim, InputError, Violation, blood_routing, organ_transport
from carechain import notebook as nb
from carechain.reporting.drift import drift
from carechain.reporting.folder import write_report
from carechain.reporting.scorecard import headline_table, scorecard, verdict_table

CASE = blood_routing.generate(1, sites=3)
CLAIMS = [
    Claim.figure("Table 2", "Routes", 4, 5),
    Claim.figure("Table 1", "Cost", 100, 100, headline=True, fitted="depot rate", target=True),
    Claim.statement("Fig. 1", "Saving", "+8%", "+8%", holds=True, test="sign", headline=True),
    Claim.statement("Fig. 2", "Cost rises", "yes", "yes", holds=True, test="sign", kind="trend"),
    Claim.figure("Table 3", "Sum", 9, 10, ruled_out=True, kind="arithmetic"),
]


@pytest.fixture(scope="module")
def solved():
    return blood_routing.solve(CASE)


@pytest.fixture
def page(tmp_path):
    return lambda show, *source: rendered(tmp_path, show, *source)["README.md"].decode()


def priced(result, objective, bound=None):
    return replace(result, objective=objective, bound=objective if bound is None else bound)


def without_plan(result):
    return replace(
        result, status="infeasible", objective=None, bound=None, tables={}, notes=["Too few vans."]
    )


def test_load_takes_changes_as_text():
    assert nb.load(blood_routing, None, '{"vehicles": 2}') == blood_routing.load(vehicles=2)
    assert nb.load(blood_routing, None, {}) == nb.load(blood_routing, None, "") == blood_routing.load()
    with pytest.raises(InputError, match="JSON text"):
        nb.load(blood_routing, None, "[2]")


def test_inputs_show_notes_marked_values_units_and_clock_times(page):
    frames = organ_transport.load().to_frames() | {"budget": pd.DataFrame({"a": [1]})}
    text = page(lambda: nb.inputs(organ_transport.load(frames, delay_factor=2), "traffic", "fleet"))
    for part in ("budget", "Changed for this run: delay_factor.", "| 20:00 |", "fixed cost (money)"):
        assert part in text


def test_inputs_of_a_dated_case_show_the_dates(page):
    assert "| 2 | 2024-05-19 |" in page(
        lambda: nb.inputs(CASE.replace(start_date="2024-05-18"), "demand", "distances")
    )


def test_a_plan_is_saved_whole_and_shown_in_part(tmp_path, solved):
    made = rendered(tmp_path, lambda: nb.plan(CASE, solved, trips="The routes."))
    assert {f"tables/{name}.csv" for name in solved.tables} <= set(made)
    assert made["README.md"].count(b"\n|-") == 1
    made = rendered(tmp_path, lambda: nb.plan(CASE, without_plan(solved), trips="The routes."))
    assert not [name for name in made if name.startswith("tables/")]


def test_a_report_leads_with_why_there_is_no_plan(page, solved):
    text = page(
        lambda: (nb.result(solved, "a small case"), nb.finding("More."), nb.result(without_plan(solved)))
    )
    assert text.startswith("# blood-routing\n\n> Infeasible: no plan keeps every rule.\n>\n> Too few vans.")


@pytest.mark.parametrize(
    ("objective", "bound", "words"),
    [
        (100.00001, None, "objectives agree"),
        (102, 99, "2, which their gaps allow"),
        (102, 101, "not the same"),
    ],
)
def test_agreement_is_computed(page, solved, objective, bound, words):
    assert words in page(
        lambda: nb.agree({"a": priced(solved, 100), "b": priced(solved, objective, bound)}, "x")
    )


def test_before_and_after(page, solved):
    def shown(after):
        measures = {"Stops": lambda result: len(result.tables["routes"])}
        return page(
            lambda: nb.before_after(
                priced(solved, 200), after, "x", "X.", measures=measures, tables=["routes"]
            )
        )

    routes = solved.tables["routes"]
    text = shown(replace(priced(solved, 230), tables={"routes": routes.iloc[1:]}))
    assert "rises by 30, or 15.0%." in text
    assert (text.count("\n| before |"), text.count("\n| after |"), "| -1 |" in text) == (1, 0, True)
    assert "The plan is the same. The objective does not change." in shown(priced(solved, 200))
    renumbered = replace(priced(solved, 200), tables={"routes": routes.assign(vehicle=9)})
    assert "The plan is the same." in shown(renumbered)
    assert "within the gaps" in shown(priced(solved, 201, 190))
    assert "Too few vans." in shown(without_plan(solved))


def test_a_ladder_prices_each_step_and_names_what_is_still_broken(page, solved):
    broken = [Violation("stock", "day 1"), Violation("stock", "day 2")]
    printed = replace(priced(solved, 80), violations=broken, verifier_objective=95)
    steps = {"Printed": printed, "Mended": priced(solved, 100)}
    text = page(lambda: nb.ladder(steps, "x", "X.", why={"Mended": "Units appear."}, published=81))
    assert "| Published | 81 |  |  |  |  |\n| Printed | 80 |  |  | stock |  |\n" in text
    assert "| Mended | 100 | 20 | 25 | none | Units appear. |" in text
    text = page(lambda: nb.audit(printed, "printed"))
    assert ("80.00" in text, "95.00" in text, "| stock | 2 | day 1 |" in text) == (True, True, True)


def test_sweeps_are_drawn_saved_and_watched(tmp_path):
    points = blood_routing.sweep(CASE, {"vehicles": [0, 2]}, jobs=1)
    made = rendered(
        tmp_path, lambda: nb.sweeps([(points, "vehicles", "Vans")], {"objective": "Cost"}, "x", "X.")
    )
    assert "figures/x.png" in made
    for name in ("tables/x.csv", "objectives.csv"):
        assert pd.read_csv(io.BytesIO(made[name]))["status"].tolist() == ["infeasible", "optimal"]


def test_progress_reaches_no_committed_file(tmp_path, solved):
    trace = pd.DataFrame({"seconds": [0.1, 2.0], "objective": [12.0, 10.0], "bound": [None, 10.0]})
    drawn = rendered(tmp_path, lambda: nb.progress(replace(solved, details={"progress": trace})))
    plain = rendered(tmp_path, lambda: nb.progress(replace(solved, details={})))
    changed = {name for name in drawn if drawn[name] != plain.get(name)}
    assert "report.html" in changed
    assert changed <= {"report.html", "report.ipynb", "run.json", "tables.xlsx"}


@pytest.mark.parametrize(
    ("source", "shown"),
    [
        ("model.add({'(2)': cp.sum(v.x) <= 1})\nnb.say('Done.')", True),
        ("rate = 3 / 4", True),
        ("nb.say('x')", False),
    ],
)
def test_a_report_shows_the_code_that_models(page, source, shown):
    assert (f"```python\n{source}\n```" in page(lambda: None, source)) == shown


def test_headline_results_lead_and_kinds_are_counted_apart(tmp_path):
    made = rendered(tmp_path, lambda: nb.claims(CLAIMS))
    text = made["README.md"].decode()
    assert text.index("| Cost | 100 | 100 | calibrated | Fitted: depot rate (a target") < text.index(
        "| Routes |"
    )
    assert "Results: 1 reproduced, 1 calibrated, 1 differs. Trends: 1 reproduced." in text
    assert text.count("transcriptions") == 1
    assert {"kind", "fitted", "tolerance"} <= set(pd.read_csv(io.BytesIO(made["claims.csv"])))

    out = write_report(made, tmp_path / "reports" / "blood-routing").parent
    assert "|  | Saving | +8% | +8% | reproduced |  |" in headline_table(out)
    assert verdict_table(out).endswith("| 3 | 1 | 1 | 1 | 0 | 0 | 1 reproduced | 1 inconsistent |")
    assert scorecard(out).index("Headline result") < scorecard(out).index("| Results |")


def test_the_claims_of_version_0_1_are_still_compared_and_counted(tmp_path):
    made = rendered(tmp_path, lambda: nb.claims(CLAIMS))
    fresh, kept = (write_report(made, tmp_path / name / "blood-routing") for name in ("fresh", "kept"))
    claims = pd.read_csv(kept / "claims.csv", dtype=str).loc[:, :"plan_specific"]
    claims.to_csv(kept / "claims.csv", index=False)
    summary = {key: value for key, value in json.loads(made["summary.json"]).items() if key != "files"}
    (kept / "summary.json").write_text(json.dumps(summary | {"data": "0" * 64}), encoding="utf-8")
    assert drift(kept, fresh) == []
    assert "README.md) | 5 | 2 |" in scorecard(kept.parent)
    claims.replace("differs", "reproduced").to_csv(kept / "claims.csv", index=False)
    assert drift(kept, fresh) == ["Table 2: Routes: the verdict was reproduced and is differs"]
