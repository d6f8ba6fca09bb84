import subprocess
import sys

import pandas as pd
import pytest
from organ_transport.small_days import dial_a_ride_text

from carechain import InputError, organ_transport

SHIPPED = organ_transport.load()


def with_heart(case=SHIPPED, **values):
    orders = case.orders.astype(object)
    orders.loc[2, list(values)] = list(values.values())
    return case.replace(orders=orders)


def with_fleet(case=SHIPPED, **columns):
    return case.replace(fleet=case.fleet.assign(**columns))


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"destination": "Labbafinejad"}, "column destination: .* also the origin"),
        ({"origin": "Depot"}, "column origin: 'Depot' is the depot"),
        ({"origin": "Sinna"}, "column origin: .* nearest valid name is 'Sina'"),
        ({"latest_h": "06:30"}, "column latest_h: '6.5' is before earliest_h"),
        ({"ready_h": 8, "pickup_by_h": 7}, "column pickup_by_h"),
        ({"cargo": "patients"}, "column cargo: .* is 'patient' meant"),
        ({"latest_h": 20260101}, "column latest_h: .* past the limit"),
        ({"volume": -1}, "column volume: .* negative"),
    ],
)
def test_bad_orders(values, words):
    with pytest.raises(InputError, match=f"row 4, {words}"):
        with_heart(**values)


@pytest.mark.parametrize(("to_h", "words"), [([9, 10], "inside another band"), ([8, 2], "not after from_h")])
def test_bad_bands(to_h, words):
    with pytest.raises(InputError, match=f"row 3, .*{words}"):
        SHIPPED.replace(traffic=pd.DataFrame({"from_h": [6, 8], "to_h": to_h, "delay": 0}))


def test_clock_times_and_any_spelling_of_patient():
    assert with_heart(earliest_h="07:00", max_transit_h="2:00", pickup_h="0:12") == SHIPPED
    for cargo in ("PATIENT", "بيمار"):
        assert with_heart(cargo=cargo).order_terms["patient"][2]


def test_blank_limits_are_no_limits():
    orders = SHIPPED.orders.head(2).assign(
        earliest_h=None, latest_h=None, max_transit_h=None, late_cost_per_h=None
    )
    case = SHIPPED.replace(orders=orders, fleet=SHIPPED.fleet.head(1), traffic=SHIPPED.traffic.head(2))
    assert [organ_transport.solve(case, method).objective for method in ("fast", "paper")] == pytest.approx(
        [322] * 2
    )


def test_too_large_a_model_is_refused():
    with pytest.raises(InputError, match="past the limit"):
        organ_transport.build(organ_transport.generate(hospitals=120, orders=200, ambulances=20))
    with pytest.raises(InputError, match="past the limit"):
        organ_transport.generate(orders=10**6)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (with_fleet(carries_patients=False), ["Order 5 (patient", "carries patients"]),
        (with_fleet(capacity=8), ["Order 5 (patient", "2 short"]),
        (SHIPPED.replace(fleet=SHIPPED.fleet.head(0)), ["fleet is empty"]),
        (with_heart(max_transit_h=0.4), ["Order 3 (heart", "cold-ischaemia", "6 min over"]),
        (with_heart(max_transit_h=0.8, ready_h=16, pickup_by_h=17), ["Order 3 (heart", "4.50 min over"]),
        (with_heart(pickup_by_h=6.1), ["Order 3", "before 06:15"]),
        (with_heart(ready_h=7.75, late_cost_per_h=None), ["Order 3", "by 08:00", "before 08:15"]),
        (
            with_heart(pickup_by_h=7, earliest_h=10, latest_h=11, early_cost_per_h=None),
            ["Order 3", "60 min past"],
        ),
        (with_heart(ready_h=23.9), ["Order 3", "bands end at 24:00"]),
        (with_fleet(with_heart(ready_h=12), back_by_h=12.5), ["Order 3", "back by 12:30"]),
        (with_fleet(max_shift_h=1.3), ["Order 5", "shift of at least 81 min"]),
        (
            SHIPPED.replace(fleet=SHIPPED.fleet.tail(1)),
            ["orders 5 (patient) and 11 (lung)", "only once", "1 more"],
        ),
    ],
)
def test_an_impossible_day_names_the_order_and_the_cause(case, words):
    result = organ_transport.solve(case)
    assert result.status == "infeasible"
    assert [word for word in words if word not in " ".join(result.notes)] == []


def test_a_conflict_says_how_far_a_limit_must_give():
    orders = SHIPPED.orders.iloc[[0, 3]].assign(ready_h=7, pickup_by_h=7)
    case = SHIPPED.replace(orders=orders, fleet=SHIPPED.fleet.head(1))
    # The second pickup is 12 + 14 minutes after the first, so each window must give half of that.
    assert "pickup windows are 13 min wider" in organ_transport.solve(case).notes[0]


def test_the_dial_a_ride_reader(tmp_path):
    path = tmp_path / "day.txt"
    path.write_text(
        "1 1 90 3 30\n0 0 0 0 0 0 200\n1 3 4 6 2 0 1440\n2 3 0 3 -2 60 75\n3 0 0 0 0 0 120\n", "utf-8"
    )
    case = organ_transport.read_dial_a_ride(path)
    order, vehicle = case.orders.iloc[0], case.fleet.iloc[0]
    assert list(order[["max_transit_h", "earliest_h", "latest_h", "volume"]]) == pytest.approx(
        [0.6, 1, 1.25, 2]
    )
    assert list(vehicle[["back_by_h", "max_shift_h", "capacity"]]) == [2, 1.5, 3]
    assert organ_transport.solve(case).objective == pytest.approx(5 + 4 + 3)


def test_copies_that_count_nodes_and_have_no_closing_depot(tmp_path):
    first, *nodes = dial_a_ride_text(0).splitlines()
    (tmp_path / "a.txt").write_text("\n".join([first, *nodes]), "utf-8")
    (tmp_path / "b.txt").write_text("\n".join([first.replace(" 6 ", " 12 "), *nodes[:-1]]), "utf-8")
    assert organ_transport.read_dial_a_ride(tmp_path / "a.txt") == organ_transport.read_dial_a_ride(
        tmp_path / "b.txt"
    )


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda lines: lines[:5], "ends here"),
        (lambda lines: [*lines, lines[-1]], "a line more"),
        (lambda lines: [lines[0], *lines[:0:-1]], "row 2, column id"),
        (lambda lines: [*lines[:8], "7 0 0 3 5 0 99", *lines[9:]], "row 9, column load"),
        (lambda lines: [*lines[:-1], "13 1 1 0 0 0 200"], "end where they start"),
        (lambda lines: ["2 999999999 200 3 30", *lines[1:]], "past the limit"),
    ],
)
def test_bad_dial_a_ride_files(tmp_path, edit, words):
    (tmp_path / "day.txt").write_text("\n".join(edit(dial_a_ride_text(0).splitlines())), "utf-8")
    with pytest.raises(InputError, match=words):
        organ_transport.read_dial_a_ride(tmp_path / "day.txt")


TWO_DAYS = [
    "2 10 1", "0 0 0 0 0 2400 0 0 0", "1 3 0 -4 2000 2100 6 2 0", "2 3 4 4 500 600 6 0 1",
    "3 3 4 1 1500 1600 6 0 4", "4 3 0 -1 0 2400 6 3 0",
]  # fmt: skip


def test_the_pickup_and_delivery_reader(tmp_path):
    (tmp_path / "days.txt").write_text("\n".join(TWO_DAYS), "utf-8")
    case = organ_transport.read_pickup_and_delivery(tmp_path / "days.txt")
    order = case.orders.iloc[0]
    assert list(order[["pickup_by_h", "latest_h", "pickup_h", "volume"]]) == pytest.approx([10, 35, 0.1, 4])
    assert case.fleet["back_by_h"].tolist() == [40, 40] and not case.doubts
    assert organ_transport.solve(case).objective == pytest.approx(1000 + 5 + 4 + 3)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (TWO_DAYS[:2], "ends here"),
        (TWO_DAYS[:5], "node 3 is in no pair"),
        ([*TWO_DAYS[:5], "4 3 0 -2 0 2400 6 3 0"], "node 3 is in no pair"),
        ([*TWO_DAYS[:4], *TWO_DAYS[:3:-1]], "row 5, column id"),
    ],
)
def test_bad_pickup_and_delivery_files(tmp_path, lines, words):
    (tmp_path / "days.txt").write_text("\n".join(lines), "utf-8")
    with pytest.raises(InputError, match=words):
        organ_transport.read_pickup_and_delivery(tmp_path / "days.txt")


@pytest.mark.slow
def test_the_public_pickup_and_delivery_files_load(public_benchmarks):
    folder = public_benchmarks / "pickup-and-delivery"
    listed = pd.read_csv(folder / "optima.csv")
    cases = [organ_transport.read_pickup_and_delivery(folder / name) for name in listed["file"]]
    assert [(len(case.orders), case.doubts) for case in cases] == [(size, []) for size in listed["orders"]]


def test_solving_loads_neither_cvxpy_nor_matplotlib():
    code = (
        "import sys; from carechain import organ_transport as o; o.solve(o.generate()); print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.split()
    assert b"carechain.engines.organ_transport.engine" in loaded and {b"cvxpy", b"matplotlib"}.isdisjoint(
        loaded
    )
