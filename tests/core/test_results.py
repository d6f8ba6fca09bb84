"""A method is held to the verifier, and verdicts follow from the numbers."""

from dataclasses import replace
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from saving import AWKWARD_NAMES
from small_cases import SMALL

from carechain import Claim, SolverError, blood_routing, studies
from carechain.core.display import markup
from carechain.core.result import Draft

CASE = blood_routing.generate(1, sites=3)


@pytest.fixture(scope="module")
def best():
    return blood_routing.solve(CASE)


def solved_by(draft):
    return replace(blood_routing.STUDY, methods={"fast": lambda case, options: draft}).solve(CASE)


def test_a_plan_that_breaks_a_rule_never_reaches_the_user(best):
    tables = best.tables | {"routes": best.tables["routes"].iloc[1:]}
    with pytest.raises(SolverError, match="verifier rejects"):
        solved_by(Draft("optimal", "highs", tables, best.objective, best.objective))


def test_a_model_may_not_underprice_its_plan_or_overstate_its_bound(best):
    with pytest.raises(SolverError, match="prices its plan"):
        solved_by(Draft("optimal", "highs", best.tables, best.objective - 1, best.objective - 1))
    with pytest.raises(SolverError, match="past a verified plan"):
        solved_by(Draft("optimal", "highs", best.tables, best.objective, best.objective + 1))


@pytest.mark.parametrize("share", [0.99, None])
def test_optimal_needs_a_bound_that_proves_it(best, share):
    result = solved_by(
        Draft("optimal", "highs", best.tables, best.objective, share and share * best.objective)
    )
    assert result.status == "feasible"
    assert ("gap 1.00%" if share else "no bound") in result.summary()


@pytest.mark.parametrize(
    ("ours", "flags", "verdict"),
    [
        (100.9, {}, "reproduced"),
        (100.9, {"fitted": True}, "calibrated"),
        (101.1, {"fitted": True}, "differs"),
        (101.1, {"ruled_out": True}, "inconsistent"),
        (None, {}, "not checkable"),
    ],
)
def test_verdicts(ours, flags, verdict):
    assert Claim.figure("Table 1", "Cost", 100, ours, relative=0.01, **flags).verdict == verdict


@pytest.mark.parametrize(
    "name", [*AWKWARD_NAMES, "# one", "1. two", "- three", "`x`", "a\\|b", "&amp;", "~~x~~"]
)
def test_text_stays_text_in_markdown_and_html(name):
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    as_html = name.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    frame = pd.DataFrame({"site": [name]})
    assert parser.render(markup.escape_markdown(name, starts_line=True)) == f"<p>{as_html}</p>\n"
    assert f"<td>{as_html}</td>" in parser.render(markup.table_markdown(frame))
    assert f">{as_html}</td>" in markup.table_html(frame).replace("&#x27;", "'")


@pytest.mark.parametrize("study", studies.NAMES)
def test_a_cases_arrays_cannot_be_edited_behind_its_back(study):
    case = studies.get(study).load()
    public = [getattr(case, name) for name in vars(type(case)) if not name.startswith("_")]
    arrays = [value for value in public if isinstance(value, np.ndarray)]
    assert arrays
    assert not any(array.flags.writeable for array in arrays)


@pytest.mark.parametrize("study", ["blood-routing", "blood-network", "organ-transport", "hospital-pharmacy"])
def test_a_model_that_is_only_begun_gives_its_own_objective_and_the_verifiers_objections(study):
    case = SMALL[study]()
    case = case.replace(objective="cost") if study == "hospital-pharmacy" else case
    model = import_module(f"carechain.{study.replace('-', '_')}.paper").start(case)
    result = model.solve()
    assert (result.status, result.objective, result.verified) == ("optimal", pytest.approx(0), False)


@pytest.mark.parametrize(
    ("published", "ours", "decimals", "shown", "verdict"),
    [
        (12, 12.49, 0, ("12", "12.5", "as printed"), "reproduced"),
        (12, 12.51, 0, ("12", "12.5", "as printed"), "differs"),
        (3.22, 3.216, 2, ("3.22", "3.216", "as printed"), "reproduced"),
        (48, 49, 0, ("48", "49", "as printed"), "differs"),
        (75872.52, 75906.36, 2, ("75,872.52", "75,906.36", "0.1%"), "reproduced"),
        (64904.54, 65222.18, 2, ("64,904.54", "65,222.18", "0.1%"), "differs"),
        (4000, 4400, -3, ("4,000", "4,400", "as printed"), "reproduced"),
        (5, None, 1, ("5.0", "", "as printed"), "not checkable"),
    ],
)
def test_one_rule_judges_a_printed_number(published, ours, decimals, shown, verdict):
    claim = Claim.printed("Table 1", "Cost", published, ours, decimals=decimals)
    assert ((claim.published, claim.ours, claim.tolerance), claim.verdict) == (shown, verdict)


@pytest.mark.parametrize("holds", [True, False])
def test_a_stand_in_neither_confirms_nor_refutes_a_paper(holds):
    claim = Claim.statement(
        "Fig. 2", "Cost", "rises", "", holds=holds, test="", stand_in="our synthetic case"
    )
    assert claim.verdict == "not checkable"
