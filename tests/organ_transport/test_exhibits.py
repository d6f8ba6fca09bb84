"""The paper's tables and figures, and the values that the notebook puts beside them."""

from dataclasses import replace

import nbformat
import pytest

from carechain import notebook, organ_transport
from carechain.core.display.captions import cited_items, item_of
from carechain.core.resources import shipped
from carechain.organ_transport import claims, exhibits

IN_THE_PAPER = [
    "Table 1", "Fig. 1", "Table 2", "Table 3", "Table 4", "Fig. 2", "Fig. 3", "Fig. 4", "Fig. 5", "Table 5",
    "Table 6", "Table 7", "Fig. 6", "Section 4", "Table 8", "Table 9",
]  # fmt: skip
SHIPPED = organ_transport.load()


def test_the_contents_list_the_whole_paper():
    contents = exhibits.contents().astype(object).fillna("")
    assert contents["item"].tolist() == IN_THE_PAPER
    assert set(contents["absent"]) == {""}


def test_the_size_of_our_model():
    model = organ_transport.build(SHIPPED)
    size = claims.model_size(model)
    assert size["constraints"] == model.describe()["rows"].sum() == 15339
    assert size["variables"] == sum(variable.size for variable in model.variables.values()) == 8154
    assert size["binary variables"] == 7665


def test_like_ambulances_are_paired_by_their_orders():
    printed = claims.printed_routes(SHIPPED)
    tables = {name: table.replace({"A1": "A2", "A2": "A1"}) for name, table in printed.tables.items()}
    pairs = claims.paired_tours(SHIPPED, printed, replace(printed, tables=tables))
    assert [ours.ambulance for _, ours in pairs.values()] == ["A2", "A1", "A3"]
    assert all(theirs.same_as(ours) for theirs, ours in pairs.values())


@pytest.fixture(scope="module")
def run():
    """The notebook's names once its claims are checked, and each table and figure by name, with its caption."""
    names, shown = {}, {}

    def keep(content, name, caption, **_):
        shown[name] = content, caption

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(notebook, "table", keep)
        patch.setattr(notebook, "figure", keep)
        for cell in nbformat.read(shipped("notebooks", "organ-transport.ipynb"), as_version=4).cells:
            if cell.cell_type == "code" and "checked" not in names:
                exec(cell.source, names)
    return names, shown


def assert_column(run, table, column, values):
    assert run[1][table][0][column].tolist() == pytest.approx(values, abs=0.006)


@pytest.mark.slow
def test_each_item_is_shown_in_order_and_each_result_has_a_claim(run):
    names, shown = run
    assert [item for _, caption in shown.values() if (item := item_of(caption))] == IN_THE_PAPER
    claimed = {item for claim in names["checked"] for item in cited_items(claim.where)}
    assert claimed == set(exhibits.contents().query("kind == 'result'")["item"])


@pytest.mark.slow
def test_one_fitted_distance_gives_tables_7_and_8_but_not_9(run):
    assert (run[0]["depot_min"], run[0]["site"]) == (29.56, "Firoozabadi")
    assert_column(run, "table-7", "objective", [962.61, 1712.61, 3212.61, 7712.61, 15212.61])
    assert_column(run, "table-7", "ours, depot assumed", [889, 1639, 3139, 7249.17, 12249.17])
    assert_column(run, "table-8", "objective", [962.61, 1039.48])
    assert_column(run, "table-8", "penalties", [0, 285])
    assert_column(run, "table-9", "objective", [962.61, 1017.94])
    assert run[0]["elsewhere"]["Firoozabadi"].objective == pytest.approx(1010.12, abs=0.005)


@pytest.mark.slow
def test_other_readings_lose_table_8(run):
    assert_column(
        run, "peak", "objective", [1039.48, 736.06, 939.48, 1070.72, 1151.05, 996.46, 1044.40, 1033.20]
    )


@pytest.mark.slow
def test_fixed_costs_can_give_the_twelve_orders_cost_and_free_earliness_cannot(run):
    assert_column(run, "readings", "objective", [1410.93, 1594.13, 1150.16, 3755])
    assert_column(run, "readings", "of which penalties", [7066, 7066, 201.33, 7066])


@pytest.mark.slow
def test_the_verdicts(run):
    names = run[0]
    assert names["tight"].fleet["capacity"].tolist() == [3, 3, 10]
    assert [(claim.where, claim.verdict) for claim in names["checked"]] == [
        ("Fig. 2", "differs"), ("Table 7", "calibrated"), ("Table 8", "calibrated"), ("Table 9", "differs"),
        ("Figs. 3 and 4", "differs"), ("Fig. 5", "calibrated"), ("Fig. 6", "calibrated"),
        ("Section 4", "reproduced"), ("Fig. 2", "differs"), ("Section 4", "not checkable"),
    ]  # fmt: skip
    targets = [claim.where for claim in names["checked"] if claim.target]
    assert targets == ["Table 7", "Table 8", "Figs. 3 and 4", "Fig. 5"]
