"""The model that the notebook writes out, and the paper's small cases."""

import nbformat
import pytest
from model_cells import assert_same_rows, run
from organ_transport.small_days import small_day

from carechain import organ_transport
from carechain.core.resources import shipped
from carechain.organ_transport import claims, paper

SHIPPED = organ_transport.load()
THREE = SHIPPED.replace(orders=SHIPPED.orders.iloc[[2, 4, 8]]).to_frames()


@pytest.fixture(scope="module")
def cells():
    return run("organ-transport", "alone", data=THREE)


@pytest.mark.parametrize("style", ["hard", "breaks"])
def test_the_cells_write_the_librarys_model(cells, style):
    case = small_day(1, style).replace(delay_factor=2, service_factor=3, fixed_cost_factor=5)
    model = paper.start(case)
    for name in ("assignment", "traffic", "timing", "order_times"):
        assert_same_rows(model, cells[name](case, model.v), getattr(paper, name)(case, model.v))
    assert cells["total_cost"](case, model.v).value == pytest.approx(model.objective.value)


def test_it_agrees_with_fast_and_the_readers_rule_moves_it(cells):
    built, alone = cells["built"], cells["alone"]
    assert built.verified and built.objective == pytest.approx(
        organ_transport.solve(cells["small"]).objective
    )
    assert alone.verified and len(alone.tables["tours"]) > len(built.tables["tours"])


@pytest.mark.parametrize(
    "edit",
    [
        ("fixed + driving", "fixed + 2 * driving"),
        ("1 - unfit >= v.P", "1 >= v.P[:, 1].sum()"),
        ("v.g >= x + y - 1", "v.g >= x + y - 2"),
        ("v.T + service == v.LT", "v.T + 4 * service == v.LT"),
        ("limit >= v.TD - v.TP", "limit / 3 >= v.TD - v.TP"),
    ],
)
def test_editing_an_equation_changes_the_result(cells, edit):
    assert run("organ-transport", "built", edit, data=THREE)["built"].objective != pytest.approx(
        cells["built"].objective
    )


@pytest.mark.slow
def test_one_fitted_distance_gives_the_papers_small_cases(cells):
    names = cells | {"case": SHIPPED, "is_paper": True}
    for cell in nbformat.read(shipped("notebooks", "organ-transport.ipynb"), as_version=4).cells:
        if cell.source.startswith(("def with_depot", "def experiments")):
            exec(cell.source, names)
    table, runs = names["table"], list(names["runs"].values())
    assert (names["depot_min"], names["site"]) == (29.56, "Firoozabadi")
    fitted = [962.61, 1712.61, 3212.61, 7712.61, 15212.61, 1039.48, 1017.94]
    at_site = [969.52, *(cost + 6.91 for cost in fitted[1:5]), 1044.40, 1010.12]
    assert table["objective"].tolist() == pytest.approx(fitted, abs=0.005)
    assert table["depot at Firoozabadi"].tolist() == pytest.approx(at_site, abs=0.005)
    assert table["rise (%)"].tail(2).tolist() == pytest.approx([7.99, 5.75], abs=0.005)
    assert [run.costs["fixed"] for run in runs[:5]] == [750 * factor for factor in (1, 2, 4, 10, 20)]

    given = {"fixed_costs": runs[:5], "peak": runs[5], "doubled_service": runs[6], "fitted": "the depot"}
    found = claims.claims(SHIPPED, runs[0], no_patient_ambulance=runs[0], **given)
    assert [claim.verdict for claim in found[:5]] == ["differs", *["calibrated"] * 3, "differs"]
    assert [claim.where for claim in found if claim.target] == ["Table 7"]
    assert "7,066" in found[0].note and "201.33" in found[0].note
