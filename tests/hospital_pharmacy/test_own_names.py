"""A program that extends the pharmacy keeps its own meaning of a name that the purchasing rules also use."""

from dataclasses import replace
from functools import cache

import cvxpy as cp
import pandas as pd
import pytest

from carechain import Field, Study, Table, Violation, hospital_pharmacy

USUAL = hospital_pharmacy.Case.schema
PLAIN = hospital_pharmacy.generate(1, drugs=2, suppliers=3, wards=1, weeks=6, objective="cost")

NAMES = [
    ("parameter", "budget"),
    ("parameter", "storage"),
    ("parameter", "holding_rate"),
    ("parameter", "goal"),
    ("table", "budgets"),
    ("attribute", "budgets"),
    ("attribute", "goal"),
    ("attribute", "volumes"),
    ("offers", "min_units"),
    ("suppliers", "min_order_value"),
    ("suppliers", "order_cost"),
    ("drugs", "storage"),
    ("drugs", "vital"),
    ("table", "budget"),
    ("table", "storage"),
    ("drugs", "volume"),
    ("offers", "lead_weeks"),
    ("offers", "moq"),
    ("offers", "min_packs"),
]


def most_spent(case, plan):
    orders = plan["orders"].merge(case.offers)
    return (orders["units"] * orders["price"]).groupby(orders["week"]).sum().max()


class OwnRule:
    """A limit on each week's spending, which a program keeps under some name. Its variable is called z."""

    def __init__(self, kind, name):
        self.kind, self.name = kind, name
        case_type = type("Case", (hospital_pharmacy.Case,), self.members())
        self.study = Study(title="With a limit", case_type=case_type, build=self.build, replay=self.replay)

    def members(self):
        field = Field(self.name, "number", "The most that a week's orders may cost.", optional=True)
        if self.kind == "parameter":
            return {"schema": replace(USUAL, parameters=(*USUAL.parameters, field))}
        if self.kind == "attribute":
            schema = replace(USUAL, parameters=(*USUAL.parameters, replace(field, name="most")))
            return {"schema": schema, self.name: property(lambda case: case.most)}
        if self.kind == "table":
            table = Table(self.name, "Limits.", (replace(field, name="most", optional=False),), optional=True)
            return {"schema": replace(USUAL, tables=(*USUAL.tables, table))}
        tables = [replace(t, columns=(*t.columns, field)) if t.name == self.kind else t for t in USUAL.tables]
        return {"schema": replace(USUAL, tables=tuple(tables))}

    @property
    def rule(self):
        plain = {"parameter": self.name, "table": self.name, "attribute": "most"}
        return plain.get(self.kind, f"{self.kind}.{self.name}")

    def changes(self, limit):
        if self.kind == "table":
            return {self.name: pd.DataFrame({"most": [limit]})}
        if self.kind in PLAIN.tables:
            return {self.kind: PLAIN.tables[self.kind].assign(**{self.name: limit})}
        return {self.rule: limit}

    def load(self, limit):
        # Only the tables and columns that such a program's files have.
        tables = {name: rows for name, rows in PLAIN.to_frames().items() if len(rows)}
        if self.kind in ("parameter", "attribute"):
            return self.study.load(tables, **self.changes(limit))
        return self.study.load(tables | self.changes(limit))

    def limit(self, case):
        if self.kind == "table":
            return getattr(case, self.name)["most"].item()
        if self.kind in PLAIN.tables:
            return getattr(case, self.kind)[self.name].max()
        return getattr(case, self.name)

    def build(self, case):
        model = hospital_pharmacy.build(case)
        z = model.variables["z"] = cp.Variable(case.weeks, nonneg=True)
        model.add({"budget": [z == case.offers["price"].to_numpy() @ model.v.Q, z <= self.limit(case)]})
        return model

    def replay(self, case, plan):
        check = hospital_pharmacy.verify(case, plan)
        if most_spent(case, plan) > self.limit(case) * (1 + 1e-7):
            check.violations.append(Violation("own limit", "a week is over the limit"))
        return check


@cache
def reference():
    """The plan without the rule, a limit that it breaks, and the optimum under a name that nothing else has."""
    free, own = hospital_pharmacy.solve(PLAIN, "paper", gap=1e-6), OwnRule("parameter", "ceiling")
    limit = float(round(0.9 * most_spent(PLAIN, free.tables)))
    best = own.study.solve(own.load(limit), gap=1e-6)
    assert best.objective > free.objective * (1 + 1e-4)
    return free, limit, best.objective


@pytest.mark.parametrize(("kind", "name"), NAMES)
def test_an_own_rule_keeps_its_meaning(kind, name, tmp_path):
    free, limit, best = reference()
    own = OwnRule(kind, name)
    case = own.load(2 * limit).replace(**own.changes(limit))
    assert own.limit(case) == limit and case.doubts == PLAIN.doubts and case.notes == PLAIN.notes
    assert own.study.load(case.save(tmp_path / "case")) == case == own.load(limit)
    assert own.study.verify(case, free).rules == {"own limit"}
    assert hospital_pharmacy.STUDY.rules_beyond_engine(case) == [own.rule]
    vary = {own.rule: [limit]} if kind == "parameter" else {"alpha": [case.alpha]}
    swept = own.study.sweep(case, vary, jobs=1, gap=1e-6)
    assert swept["objective"].item() == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize(
    ("kind", "name"), [("table", "budget"), ("offers", "min_units"), ("attribute", "goal")]
)
def test_the_search_starts_from_the_engines_plan_without_the_own_rule(kind, name):
    _, limit, best = reference()
    own = OwnRule(kind, name)
    searched = own.build(own.load(limit)).solve(search=True, gap=1e-6)
    assert searched.objective == pytest.approx(best, rel=1e-5) and searched.bound <= best * (1 + 1e-5)


@pytest.mark.parametrize(("kind", "name"), [("parameter", "budget"), ("offers", "min_units")])
def test_a_forecast_keeps_the_own_rule_and_a_backtest_does_not_misread_it(kind, name):
    own = OwnRule(kind, name)
    demand = pd.concat(PLAIN.demand.assign(week=PLAIN.demand["week"] + 6 * lap) for lap in range(3))
    history, plain = own.load(1e9).replace(demand=demand), PLAIN.replace(demand=demand)
    coming = hospital_pharmacy.forecast(history, 6)
    assert own.limit(coming) == 1e9 and coming.demand.equals(hospital_pharmacy.forecast(plain, 6).demand)
    assert str(hospital_pharmacy.backtest(history, 18, 6)) == str(hospital_pharmacy.backtest(plain, 18, 6))


def test_offers_still_join_their_suppliers():
    for tables in (PLAIN.tables, PLAIN.to_frames(), {"offers": PLAIN.offers, "suppliers": PLAIN.suppliers}):
        joined = tables["offers"].merge(tables["suppliers"])
        assert joined["lead_weeks"].tolist() == PLAIN.offer_terms["lead"].tolist()
