"""Both methods under the purchasing rules, against a brute force and against cases worked out on paper."""

import functools

import pytest
from hospital_pharmacy.tiny_formularies import LINE_COST, RULES, brute_force, budgets, storages, tables, tiny
from tiers import mostly_slow

from carechain import hospital_pharmacy
from carechain.hospital_pharmacy.plans import TIE_GAP

both_methods = pytest.mark.parametrize("method", mostly_slow(["fast", "paper"], 1))
SEEDS = [(seed, objective) for seed in range(24) for objective in ("cost", "ration")]


@functools.cache
def enumerated(seed, objective):
    return brute_force(tiny(seed), ration=objective == "ration")


def solved(given, method, **parameters):
    return hospital_pharmacy.solve(hospital_pharmacy.load(given, **parameters), method, gap=1e-6)


def assert_optimum(result, optimum):
    assert result.status == "optimal" and result.verified
    assert result.objective == pytest.approx(optimum, rel=2e-6, abs=1e-6)
    assert result.bound <= optimum * (1 + 1e-7) + 1e-6


def ordered(result):
    return sorted(result.tables["orders"].round(4).itertuples(index=False, name=None))


@pytest.mark.parametrize("method", ["fast", "paper"])
@pytest.mark.parametrize(
    ("seed", "objective"), mostly_slow(SEEDS, [(11, "cost"), (7, "cost"), (7, "ration"), (13, "ration")])
)
def test_the_optimum_is_that_of_a_brute_force(seed, objective, method):
    best, result = enumerated(seed, objective), solved(tiny(seed), method, objective=objective)
    if best is None:
        assert result.status == "infeasible"
    elif objective == "cost":
        assert_optimum(result, best.cost)
    else:
        assert_optimum(result, best.shortage)
        assert best.cost - 1e-3 <= result.costs.sum() <= best.cost / (1 - TIE_GAP)


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
def test_each_rule_moves_the_optimum_of_some_of_those_seeds(rule):
    table, column, lifted = RULES[rule]

    def moves(seed):
        given, best = tiny(seed), enumerated(seed, "ration")
        given[table][column] = lifted
        return best is not None and brute_force(given, ration=True) != pytest.approx(best)

    # The odd seeds have fewer weeks, and so far fewer plans once a rule is lifted.
    assert any(moves(seed) for seed in range(1, 24, 2))


@both_methods
@pytest.mark.parametrize(("pack", "units"), [(None, 4000), (300, 4200)])
def test_a_least_quantity_far_above_all_demand_is_bought(pack, units, method):
    given = tables({"A": [3, 2]}, [{"drug": "A", "price": 0.5, "min_units": 4000, "pack_units": pack}])
    result = solved(given, method)
    assert_optimum(result, 0.5 * units + LINE_COST)
    assert ordered(result) == [("A", "S", 1, units)]


@both_methods
def test_what_a_least_quantity_forces_can_be_moved_out_of_a_small_warehouse(method):
    offers = [{"drug": "A", "price": 0.5, "min_units": 4000}]
    given = tables({"A": [3, 2]}, offers, drugs={"A": {"warehouse_capacity": 10}})
    assert_optimum(solved(given, method), 2000 + LINE_COST)


@both_methods
def test_a_least_quantity_above_the_capacity_shuts_an_offer(method):
    offers = [
        {"drug": "A", "price": 1, "min_units": 11, "capacity": 10},
        {"drug": "A", "supplier": "T", "price": 9},
    ]
    suppliers = [{}, {"supplier": "T"}]
    assert_optimum(solved(tables({"A": [5]}, offers, suppliers), method), 45 + LINE_COST)
    assert solved(tables({"A": [5]}, offers[:1]), method).status == "infeasible"


@both_methods
@pytest.mark.parametrize("needed", [0, 1])
def test_a_least_order_value_is_met_by_overbuying_a_cheap_drug(needed, method):
    offers = [{"drug": "Dear", "price": 10, "capacity": 5}, {"drug": "Cheap", "price": 0.01}]
    given = tables(
        {"Dear": [5], "Cheap": [needed]},
        offers,
        [{"min_order_value": 500}],
        {"Cheap": {"warehouse_holding": 0.001, "pharmacy_holding": 0.002}},
    )
    result = solved(given, method)
    assert_optimum(result, 500 + 2 * LINE_COST + 0.001 * (45_000 - needed))
    assert ordered(result) == [("Cheap", "S", 1, 45_000), ("Dear", "S", 1, 5)]


@both_methods
def test_what_several_orders_force_can_be_moved_in_one_transfer(method):
    # A, B and C keep for a week, so each needs an order of its own, which only 900 of the filler make up.
    # The filler was transferred in the week before, and may not be again until week 3, when its 2,700 must go.
    demand = {"A": [1, 0, 0], "B": [0, 1, 0], "C": [0, 0, 1], "Filler": [0, 0, 1]}
    offers = [{"drug": drug, "price": 10, "capacity": 1, "life_weeks": 1} for drug in "ABC"]
    given = tables(
        demand,
        [*offers, {"drug": "Filler", "price": 0.1}],
        [{"min_order_value": 100}],
        {"Filler": {"warehouse_holding": 0.01, "weeks_since_transfer": 1}},
    )
    assert_optimum(solved(given, method, review_gap_weeks=2), 300 + 6 * LINE_COST + 0.01 * (900 + 1800))


@both_methods
def test_an_offers_own_lead_stands_for_its_suppliers(method):
    offers = [
        {"drug": "Sooner", "price": 1, "lead_weeks": 0},
        {"drug": "Usual", "price": 1},
        {"drug": "Later", "price": 1, "lead_weeks": 2},
    ]
    demand = {"Sooner": [4, 0, 0], "Usual": [0, 5, 0], "Later": [0, 0, 6]}
    suppliers = [{"lead_weeks": 1, "order_cost": 30}]
    result = solved(tables(demand, offers, suppliers), method)
    # One order, though its lines arrive in three weeks.
    assert_optimum(result, 15 + 3 * LINE_COST + 30)
    assert ordered(result) == [("Later", "S", 1, 6), ("Sooner", "S", 1, 4), ("Usual", "S", 1, 5)]
    assert solved(tables(demand | {"Later": [0, 6, 0]}, offers, suppliers), method).status == "infeasible"


@both_methods
def test_a_free_drug_adds_nothing_to_an_orders_value(method):
    offers = [{"drug": "Free", "price": 0}, {"drug": "Other", "price": 2}]
    demand, suppliers = {"Free": [5], "Other": [0]}, [{"min_order_value": 40}]
    assert_optimum(solved(tables(demand, offers, suppliers), method), 40 + 2 * LINE_COST)
    assert solved(tables(demand, offers[:1], suppliers), method).status == "infeasible"


@both_methods
def test_a_budget_of_nothing_buys_only_what_is_free(method):
    offers = [{"drug": "Free", "price": 0}, {"drug": "Other", "price": 2}]
    given = tables({"Free": [5, 5], "Other": [3, 4]}, offers, budget=budgets((1, 2, 0)))
    assert solved(given, method).status == "infeasible"
    result = solved(given, method, objective="ration")
    assert_optimum(result, 7)
    assert set(result.tables["orders"]["drug"]) == {"Free"}


@both_methods
def test_overlapping_budgets_all_hold(method):
    # Late is cheapest. Week 3 can buy 4, weeks 2 and 3 together 7, and week 1 the rest.
    drugs = {"A": {"warehouse_holding": 10, "pharmacy_holding": 10}}
    limits = budgets((3, 3, 4), (2, 3, 7), (1, 30, 10))
    result = solved(
        tables({"A": [0, 0, 10]}, [{"drug": "A", "price": 1}], drugs=drugs, budget=limits), method
    )
    assert_optimum(result, 10 + 3 * LINE_COST + 10 * (3 + 6))
    assert ordered(result) == [("A", "S", 1, 3), ("A", "S", 2, 3), ("A", "S", 3, 4)]


@both_methods
def test_transport_counts_in_the_budget_and_not_in_the_orders_value(method):
    # The least value takes 10 units, and they spend 50. Neither kind of order cost is in the budget.
    offers, suppliers = (
        [{"drug": "A", "price": 3, "transport_cost": 2}],
        [{"min_order_value": 30, "order_cost": 8}],
    )
    enough, less = (
        tables({"A": [6]}, offers, suppliers, budget=budgets((1, 1, most))) for most in (50, 49.9)
    )
    assert_optimum(solved(enough, method), 50 + LINE_COST + 8)
    assert solved(less, method).status == "infeasible"


@both_methods
@pytest.mark.parametrize(("fridge", "safe", "lines"), [(25, 5, 4), (24.9, 5, 5), (25, 4.9, 5), (0, 0, 7)])
def test_each_storage_holds_the_volume_of_its_own_drugs(fridge, safe, lines, method):
    # A drug saves a line if its second week's 10 units find room. The last needs none.
    drugs = {
        "A": {"storage": "fridge", "volume": 2},
        "B": {"storage": "fridge", "volume": 0.5},
        "C": {"storage": "safe", "volume": 0.5},
        "D": {"volume": 99},
    }
    offers = [{"drug": drug, "price": 1} for drug in drugs]
    given = tables(
        {drug: [10, 10] for drug in drugs}, offers, drugs=drugs, storage=storages(fridge=fridge, safe=safe)
    )
    assert_optimum(solved(given, method), 80 + lines * LINE_COST)


@both_methods
def test_rationing_drops_the_dearest_drug_unless_it_is_vital(method):
    def short(drugs, amount=100):
        offers = [{"drug": "Dear", "price": 20}, {"drug": "Cheap", "price": 2}]
        given = tables({"Dear": [4], "Cheap": [30]}, offers, drugs=drugs, budget=budgets((1, 1, amount)))
        result = solved(given, method, objective="ration")
        return result.status if result.objective is None else result.tables["stock"]["short"].tolist()

    assert short({}) == pytest.approx([2, 0], abs=1e-4)
    assert short({"Dear": {"vital": True}}) == pytest.approx([0, 20], abs=1e-4)
    assert short({"Dear": {"vital": True, "max_shortage_share": 0.25}}) == pytest.approx([1, 10], abs=1e-4)
    assert short({"Dear": {"vital": True}}, amount=79) == "infeasible"


@both_methods
@pytest.mark.parametrize("scale", [1e6, 1e-3])
@pytest.mark.parametrize(
    ("seed", "objective"),
    mostly_slow([(11, "cost"), (7, "ration"), (2, "cost"), (12, "cost"), (7, "cost")], 1),
)
def test_the_currency_changes_nothing(seed, objective, scale, method):
    given, best = tiny(seed), enumerated(seed, objective)
    for table, columns in {
        "drugs": ["warehouse_holding", "pharmacy_holding", "expiry_cost"],
        "offers": ["price", "transport_cost"],
        "suppliers": ["order_cost", "min_order_value"],
        "budget": ["amount"],
    }.items():
        given[table][columns] = given[table][columns] * scale
    result = solved(given, method, objective=objective, order_cost=LINE_COST * scale)
    if best is None:
        assert result.status == "infeasible"
    else:
        assert_optimum(result, best.cost * scale if objective == "cost" else best.shortage)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fast", "paper"])
def test_each_method_reaches_the_reference(method, reference_studies):
    case = hospital_pharmacy.load(reference_studies / "hospital-pharmacy" / "purchasing")
    result = hospital_pharmacy.solve(case, method, gap=1e-6)
    assert result.status == "optimal" and result.objective == pytest.approx(4_261.35, abs=0.01)


@both_methods
def test_rationing_serves_the_wards_before_the_safety_stock(method):
    floor = [{"drug": "A", "units": 10}]
    given = tables({"A": [10]}, [{"drug": "A", "price": 1}], budget=budgets((1, 1, 14)), safety_stock=floor)
    result = solved(given, method, objective="ration")
    assert_optimum(result, 0)
    assert result.tables["safety_shortfall"]["units"].tolist() == pytest.approx([6], abs=1e-3)


@pytest.mark.parametrize("method", ["fast", "paper"])
@pytest.mark.parametrize("offer", [{"capacity": 0}, {"capacity": 100}])
def test_rationing_keeps_nothing_from_a_ward_to_stock_the_shelf(offer, method):
    # There are 20 units for three weeks of 10, and either no supply or no money.
    given = tables(
        {"A": [10, 10, 10]},
        [{"drug": "A", "price": 1} | offer],
        drugs={"A": {"opening_pharmacy": 20}},
        budget=budgets((1, 3, 0)),
        safety_stock=[{"drug": "A", "units": 10, "in_pharmacy": 10}],
    )
    result = solved(given, method, objective="ration")
    assert result.tables["stock"]["short"].tolist() == pytest.approx([0, 0, 10], abs=1e-4)


@both_methods
@pytest.mark.parametrize(("on_delivery", "lines"), [(False, 2), (True, 4)])
def test_a_fridge_may_have_to_hold_a_delivery_before_the_weeks_issues(on_delivery, lines, method):
    fridge = storages(fridge=15).assign(on_delivery=on_delivery)
    offers, drugs = [{"drug": "A", "price": 1, "pack_units": 10}], {"A": {"storage": "fridge"}}
    given = tables({"A": [10, 10, 10, 10]}, offers, drugs=drugs, storage=fridge)
    result = solved(given, method)
    assert_optimum(result, 40 + lines * LINE_COST)
    strict = hospital_pharmacy.load(given | {"storage": fridge.assign(on_delivery=True)})
    assert hospital_pharmacy.verify(strict, result).rules == (set() if on_delivery else {"shared storage"})


@both_methods
@pytest.mark.parametrize(("capacity", "status"), [(29, "infeasible"), (30, "optimal")])
def test_what_expires_in_a_week_takes_room_on_its_delivery_day(capacity, status, method):
    # Week 2 opens with 20 units that end in it, and the only order for week 3 must be in by then.
    offers, drugs = [{"drug": "A", "price": 1}], {"A": {"storage": "fridge"}}
    given = tables(
        {"A": [5, 5, 10]},
        offers,
        drugs=drugs,
        storage=storages(fridge=capacity).assign(on_delivery=True),
        stock=[{"drug": "A", "life_weeks": 2, "units": 25}],
        budget=budgets((3, 3, 0)),
    )
    assert solved(given, method).status == status
