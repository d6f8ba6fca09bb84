"""The model that the notebook writes out."""

import pytest
from notebook_cells import Kernel, defined_in
from organ_transport.small_days import small_day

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
