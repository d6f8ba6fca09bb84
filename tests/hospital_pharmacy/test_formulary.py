import pytest
from tiers import mostly_slow

from carechain import hospital_pharmacy
from carechain.core.errors import InputError
from carechain.hospital_pharmacy.purchasing.generator import _with_its_plan, formulary

SIZES = [(0, 40, 3, 13), (1, 6, 2, 9), (2, 1, 1, 30), (3, 2, 7, 2), (0, 300, 6, 13), (1, 3000, 12, 13)]
SIZES += [(seed, 25, 4, weeks) for seed, weeks in enumerate([1, 3, 4, 5, 12, 14, 26, 52])]


@pytest.mark.parametrize(("seed", "drugs", "suppliers", "weeks"), mostly_slow(SIZES, 4))
def test_a_formulary_has_a_plan_that_touches_every_limit(seed, drugs, suppliers, weeks):
    case, plan = _with_its_plan(seed, drugs, suppliers, weeks)
    assert (len(case.drugs), len(case.suppliers), case.weeks) == (drugs, suppliers, weeks)
    assert not case.doubts
    check = hospital_pharmacy.verify(case, plan)
    assert check.ok and not check.tables["stock"]["short"].any() and not check.costs["overtime"]
    assert check.tables["storage_use"]["volume"].max() == case.storage["capacity"].item()
    if weeks > 1:
        assert (check.tables["spending"]["left"] < 1.001).all()
    orders = check.tables["supplier_orders"]
    assert ((orders["value"] - orders["min_order_value"]).groupby(orders["supplier"]).min() < 1.001).all()


def test_the_seed_decides_the_formulary_and_keywords_set_parameters():
    first, again, other = (formulary(seed, drugs=5, order_cost=9) for seed in (1, 1, 2))
    assert first.offers.equals(again.offers) and first.demand.equals(again.demand)
    assert not first.demand.equals(other.demand)
    assert first.order_cost == 9 and first.sources["overtime_cost"] == "synthetic"


def test_a_formulary_of_nothing_is_refused():
    with pytest.raises(InputError, match="at least one drug"):
        formulary(suppliers=0)
