"""The model that the notebook writes out."""

import pandas as pd
import pytest
from notebook_cells import Kernel, defined_in
from organ_transport.running_days import running_day
from organ_transport.small_days import small_day
from processes import carechain

from carechain import organ_transport

SHIPPED = organ_transport.load()
THREE = SHIPPED.replace(orders=SHIPPED.orders.iloc[[2, 4, 8]]).to_frames()


@pytest.fixture(scope="module")
def cells():
    return Kernel("organ-transport", data=THREE).run("alone", only_model=True)


@pytest.mark.parametrize("style", ["hard", "breaks"])
def test_the_cells_write_the_librarys_model(cells, style):
    case = small_day(1, style).replace(delay_factor=2, service_factor=3, fixed_cost_factor=5)
    assert not cells["assemble"](case).changes()


@pytest.mark.parametrize("revisits", [False, True])
def test_the_cells_write_the_librarys_model_of_a_running_day(cells, revisits):
    assert not cells["assemble"](running_day().replace(revisits=revisits)).changes()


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
    edited = defined_in("organ-transport", edit)["assemble"](cells["small"]).solve()
    assert edited.changes and edited.objective != pytest.approx(cells["built"].objective)


def test_a_replayed_order_is_not_known_before_its_call():
    names = defined_in("organ-transport")
    day = SHIPPED.replace(orders=SHIPPED.orders.iloc[[0, 8, 10]].assign(ready_h=[6, 8, 13]), revisits=True)
    replans = names["replay"](day, 1)
    assert [(again.now, list(again.case.orders["order"])[-1]) for again in replans] == [(7, "9"), (12, "11")]
    delivered = pd.concat([*(again.delivered for again in replans), replans[-1].result.tables["deliveries"]])
    assert sorted(delivered["order"]) == ["1", "11", "9"]
    assert names["whole_cost"](replans) > replans[-1].total > 0


@pytest.mark.slow
@pytest.mark.parametrize("orders", [slice(None), slice(4, 5), slice(0)], ids=["all", "none served", "none"])
def test_the_report_runs_on_a_day_that_has_begun(orders, tmp_path):
    day = running_day()
    # Only a day that says where and when each ambulance is free may have no order.
    fleet = day.fleet.fillna({"start_place": day.depot, "available_h": day.traffic["from_h"].min()})
    day.replace(orders=day.orders[orders], fleet=fleet).save(tmp_path / "my.xlsx")
    done = carechain("report", "organ-transport", "--data", "my.xlsx", "--jobs", "1", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    text = (tmp_path / "reports" / "organ-transport" / "README.md").read_text(encoding="utf-8")
    assert "Ambulance Home" in text and "was edited" not in text and " nan" not in text
    assert ("\n> NOT served" in text) == bool(len(day.orders[orders]))
