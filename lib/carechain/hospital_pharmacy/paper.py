"""The model of Salmannejad, Mirghafoori, Andalib Ardakani and Mirfakhroddini (2021), as one MILP.

Indices: i drug, u ward, t week, o offer (a drug and a supplier), b batch. A batch is a drug's opening
stock or one order, and takes the place of the paper's week of receipt r and remaining life w.

| Variable            | Meaning                                                  |
|---------------------|----------------------------------------------------------|
| Q[o,t], y[o,t]      | units ordered in week t, and whether there is an order   |
| QW[k], QX[b]        | units that leave a batch in one of its weeks, and expire |
| QO[i,t], x[i,t]     | units transferred, and whether there is a transfer       |
| QP[i,u,t], EP[i,u,t]| units delivered to a ward, and short                     |
| IW, IP, SW [i,t]    | stock in the warehouse and the pharmacy; safety stock    |
| phi[u,t]            | a ward is served                                         |
| HR[t], HE[t]        | regular hours and overtime                               |

Each departure from the printed model is marked "Corrected".
"""

from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp

from carechain.core import limits
from carechain.core.markup import count
from carechain.core.model import Describe, Model, flatten
from carechain.core.options import Options
from carechain.core.result import Draft
from carechain.hospital_pharmacy import fast
from carechain.hospital_pharmacy import goals as fuzzy_goals
from carechain.hospital_pharmacy.case import Case
from carechain.hospital_pharmacy.drug import Factors, largest_useful
from carechain.hospital_pharmacy.goals import Goals
from carechain.hospital_pharmacy.tables import plan_tables
from carechain.methods import fuzzy


def solve(case: Case, options: Options) -> Draft:
    goals = None
    if case.objective == "compromise":
        goals = fuzzy_goals.given_goals(case) or _own_goals(case, options)
        if not goals.by_name:
            return Draft(goals.status, options.solver or "highs")
    return _model(case, goals)._run(options)


def build(case: Case, options: Options) -> Model:
    """A compromise takes its goals from the case, or else from the payoff table of the fast method."""
    _check_size(case)
    goals = fast.goals_of(case, options) if case.objective == "compromise" else None
    if goals is not None and not goals.by_name:  # no plan, so any goals will do until a rule is dropped
        spend = case._demand.sum() * max([1.0, *case.offers["price"]])
        sizes = {"cost": max(spend, 1.0), "shortage": max(case._demand.sum(), 1.0)}
        goals = Goals("optimal", {name: fuzzy.Goal(0, size) for name, size in sizes.items()})
    return _model(case, goals)


def _model(case: Case, goals: Goals | None) -> Model:
    v, b = _variables(case)
    constraints = {
        **stock_balance(case, v, b),
        **demand(case, v),
        **transfers(case, v, b),
        **safety_stock(case, v, b),
        **orders_and_capacities(case, v, b),
        **staff_hours(case, v, b),
    }
    totals = {"cost": total_cost(case, v, b), "shortage": cp.sum(v.EP)}
    objective = cp.Minimize(totals[case.objective]) if goals is None else compromise(case, totals, goals)
    parts = case, vars(v) | totals, objective, constraints, lambda: _plan(case, v, b), _remedies(case)
    return Model(*parts) if goals is None else _Compromise(*parts, goals, objective)


def total_cost(case: Case, v: SimpleNamespace, b: SimpleNamespace) -> Any:
    """(1). Corrected: orders cost money, as the paper's text says."""
    drugs, offers = case.drugs, case._offers
    buying = (offers["price"] + offers["transport_cost"]).to_numpy() @ v.Q if len(offers) else 0
    holding = drugs["warehouse_holding"].to_numpy() @ v.IW + drugs["pharmacy_holding"].to_numpy() @ v.IP
    expiry = drugs["expiry_cost"].to_numpy()[b.drug] @ v.QX
    return cp.sum(buying + holding + case.overtime_cost * v.HE) + case.order_cost * cp.sum(v.y) + expiry


def stock_balance(case: Case, v: SimpleNamespace, b: SimpleNamespace) -> dict[str, Any]:
    """Corrected: opening stock is a batch, so it can ship, and a batch loses only its own expiry."""
    expired = _by_drug_week(case, b.drug, b.last, v.QX)
    warehouse = _before(v.IW, case.drugs["opening_warehouse"]) + _received(case, v, b) - v.QO - expired
    pharmacy = _before(v.IP, case.drugs["opening_pharmacy"]) + v.QO - cp.sum(v.QP, axis=1)
    left = b.units - _sums(b.flow_batch, len(b.drug)) @ v.QW
    return {
        "(3), (5) pharmacy stock": pharmacy == v.IP,
        "(4), (6) warehouse stock": warehouse == v.IW,
        "(7) a batch gives what it has": left >= 0,
        "(20) expiry": cp.multiply(b.last < case.weeks, left) == v.QX,
    }


def demand(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """Corrected: sigma in (9) is a cap on shortage, though the paper calls it a service level."""
    sigma = case.drugs["max_shortage_share"].to_numpy()[:, None]
    cap = _fuzzy(case, sigma * case._demand.sum(axis=1))
    return {
        "(8) demand": fuzzy.equal(v.QP + v.EP, _fuzzy(case, case._demand), case.alpha),
        "(9) shortage cap": fuzzy.at_most(cp.sum(v.EP, axis=1), cap, case.alpha),
    }


def transfers(case: Case, v: SimpleNamespace, b: SimpleNamespace) -> dict[str, Any]:
    """(21) holds by construction: a batch has a QW only in the weeks of its life."""
    largest = _capped(case, case.drugs["pharmacy_capacity"], largest_useful(case))
    return {
        "(10) review gap": v.x @ case._transfer_spans.T <= 1,
        "(11) a transfer is drawn from batches": _by_drug_week(case, b.drug[b.flow_batch], b.flow_week, v.QW)
        == v.QO,
        "(12) a transfer's size": fuzzy.at_most(v.QO, largest * v.x, case.alpha),
    }


def safety_stock(case: Case, v: SimpleNamespace, b: SimpleNamespace) -> dict[str, Any]:
    """(13) multiplies QO by y, and (26) makes that linear. Corrected: its last line runs to the lead time."""
    rules = {"(14) safety stock": v.SW <= v.IW + v.IP}
    if len(b.offer):
        drug, lead = b.drug[len(case.drugs) :], b.arrives - b.placed
        order, later = np.nonzero(np.arange(lead.max() + 1) <= lead[:, None])
        moved, placed = v.QO[drug[order], b.placed[order] + later], v.y[b.offer[order], b.placed[order]]
        largest = np.minimum(
            Factors.of(case).firm * case.drugs["pharmacy_capacity"].to_numpy(), largest_useful(case)
        )
        big, product = largest[drug[order]], cp.Variable(len(order), nonneg=True, name="Q'")
        rules["(26) transfers until an order arrives"] = [
            v.SW[drug, b.placed] >= _sums(order, len(drug)) @ product,
            product <= moved,
            product <= cp.multiply(big, placed),
            product >= moved - cp.multiply(big, 1 - placed),
        ]
    return rules


def orders_and_capacities(case: Case, v: SimpleNamespace, b: SimpleNamespace) -> dict[str, Any]:
    """Corrected: (17) and (18) hold per drug, in their crisp forms too. (16) is in the orders' timing."""
    drugs, offers, alpha = case.drugs, case._offers, case.alpha
    warehouse, pharmacy = (
        drugs[f"{store}_capacity"].to_numpy()[:, None] for store in ("warehouse", "pharmacy")
    )
    rules = {
        "(17) warehouse capacity": fuzzy.at_most(v.IW, _fuzzy(case, warehouse), alpha),
        "(18) pharmacy capacity": fuzzy.at_most(v.IP, _fuzzy(case, pharmacy), alpha),
    }
    if len(offers):
        supply = _capped(case, offers["capacity"], largest_useful(case)[offers["at"]])
        rules["(15) supplier capacity"] = fuzzy.at_most(v.Q, supply * v.y, alpha)
        rules["(16) orders arrive in time"] = v.y <= b.in_time
        rules["(19) order window"] = _sums(offers["at"], len(drugs)) @ v.y @ case._order_spans.T <= 1
    return rules


def staff_hours(case: Case, v: SimpleNamespace, b: SimpleNamespace) -> dict[str, Any]:
    """Corrected: (24) is left out, since it only forbids a ward to get less than one unit."""
    drugs = case.drugs
    handling = drugs["receive_h"].to_numpy() @ _received(case, v, b) + drugs["transfer_h"].to_numpy() @ v.QO
    visits = case.review_h * cp.sum(v.x, axis=0) + 7 * case.wards["delivery_h"].to_numpy() @ v.phi
    most = Factors.of(case).most * case._demand.sum(axis=0)
    return {
        "(22) hours": handling + visits == v.HR + v.HE,
        "(23) regular hours": case.regular_h >= v.HR,
        "(25) a served ward takes hours": cp.sum(v.QP, axis=0) <= cp.multiply(most, v.phi),
    }


def compromise(case: Case, totals: dict[str, Any], goals: Goals) -> Any:
    """(35) to (37). Corrected: a membership goes on below 0, so a plan past a tolerance is still a plan."""
    weights = {"cost": case.theta_cost, "shortage": 1 - case.theta_cost}
    return cp.Maximize(fuzzy.satisfaction(totals, goals.by_name, weights, case.gamma))


@dataclass(eq=False, repr=False)
class _Compromise(Model):
    _goals: Goals | None = None
    _satisfaction: Any = None

    def _run(self, options: Options) -> Draft:
        assert self._goals is not None
        if self.objective is not self._satisfaction:
            return replace(self._goals, status="optimal", payoff=None).carried_by(super()._run(options))
        found = fuzzy._solve_scaled(self.problem(), options)
        tables = {} if found.x is None else self._plan()
        draft = Draft(found.status, options.solver or "highs", tables, found.objective, found.bound)
        return self._goals.carried_by(draft)


def _own_goals(case: Case, options: Options) -> Goals:
    model = _model(fuzzy_goals.loosest(case), None)
    if not options.remaining:
        return Goals("no_solution")
    payoff = fuzzy.payoff_table(
        {name: cp.Minimize(model.variables[name]) for name in fuzzy_goals.NAMES},
        flatten(model.constraints),
        solver=options.solver,
        time_limit=max(fuzzy_goals.PAYOFF_SHARE * options.remaining, 1e-3),
        gap=fuzzy_goals.payoff_gap(case, options.gap),
    )
    if not payoff.goals:
        return Goals(payoff.status)
    values = [(cost, shortage) for cost, shortage in payoff.table.to_numpy()]
    table = fuzzy_goals.payoff_frame(values, list(payoff.bounds.values()))
    return fuzzy_goals.goals_from(case, table, payoff.status)


def _check_size(case: Case) -> None:
    lives = np.minimum(case._offers["life"] + case._offers["lead"], case.weeks).sum()
    limits.check_model_size(
        case.weeks * lives + 2 * case._demand.size,
        f"in the paper's model, {len(case.offers):,} offers over {case.weeks:,} weeks",
    )


def _variables(case: Case) -> tuple[SimpleNamespace, SimpleNamespace]:
    """The variables, and the batches: each drug's opening stock, then every order that can arrive."""
    _check_size(case)
    (drugs, wards, weeks), offers = case._demand.shape, case._offers
    in_time = offers["lead"].to_numpy()[:, None] + np.arange(weeks) < weeks
    offer, placed = np.nonzero(in_time)
    arrives = placed + offers["lead"].to_numpy()[offer]
    first = np.append(np.zeros(drugs, int), arrives)
    last = first + np.append(case.drugs["shelf_life_weeks"], offers["life"].to_numpy()[offer]) - 1
    flow_batch, flow_week = np.nonzero(
        (np.arange(weeks) >= first[:, None]) & (np.arange(weeks) <= last[:, None])
    )
    ordering = (max(len(offers), 1), weeks)  # cvxpy has no empty variables
    shapes = {
        "Q": ordering, "QW": len(flow_batch), "QX": len(first), "QP": case._demand.shape,
        "EP": case._demand.shape, "HR": weeks, "HE": weeks, **dict.fromkeys(("QO", "IW", "IP", "SW"), (drugs, weeks)),
    }  # fmt: skip
    choices = {"y": ordering, "x": (drugs, weeks), "phi": (wards, weeks)}
    v = SimpleNamespace(
        **{name: cp.Variable(shape, name, nonneg=True) for name, shape in shapes.items()},
        **{name: cp.Variable(shape, name, boolean=True) for name, shape in choices.items()},
    )
    units = case.drugs["opening_warehouse"].to_numpy()
    return v, SimpleNamespace(
        in_time=in_time.astype(float), offer=offer, placed=placed, arrives=arrives, last=last,
        drug=np.append(np.arange(drugs), offers["at"].to_numpy()[offer]), flow_batch=flow_batch, flow_week=flow_week,
        units=cp.hstack([units, v.Q[offer, placed]]) if len(offer) else units,
    )  # fmt: skip


def _fuzzy(case: Case, likely: Any) -> fuzzy.Triangular:
    return fuzzy.Triangular.around(likely, case.pessimistic, case.optimistic)


def _capped(case: Case, capacity: pd.Series, useful: Any) -> fuzzy.Triangular:
    """A capacity that switches a variable on, cut down to what any plan could use."""
    return _fuzzy(case, np.minimum(capacity.to_numpy(), useful / Factors.of(case).firm)[:, None])


def _sums(group: Any, groups: int) -> sp.csr_array:
    """The matrix that adds up entries by group, and drops those of a group past the last."""
    group = np.asarray(group)
    kept = np.flatnonzero(group < groups)
    return sp.csr_array((np.ones(len(kept)), (group[kept], kept)), shape=(groups, len(group)))


def _by_drug_week(case: Case, drug: Any, week: Any, amounts: Any) -> Any:
    cells = len(case.drugs) * case.weeks
    summed = _sums(np.where(week < case.weeks, drug * case.weeks + week, cells), cells) @ amounts
    return cp.reshape(summed, (len(case.drugs), case.weeks), order="C")


def _received(case: Case, v: SimpleNamespace, b: SimpleNamespace) -> Any:
    if not len(b.offer):
        return np.zeros(v.QO.shape)
    return _by_drug_week(case, b.drug[len(case.drugs) :], b.arrives, v.Q[b.offer, b.placed])


def _before(stock: Any, opening: pd.Series) -> Any:
    weeks = stock.shape[1]
    return stock @ np.eye(weeks, k=1) + np.outer(opening, np.arange(weeks) == 0)


def _plan(case: Case, v: SimpleNamespace, b: SimpleNamespace) -> dict[str, pd.DataFrame]:
    """Quantities whose switch is off are the solver's rounding, unless a reader dropped the rule."""
    noise = 1e-6 * largest_useful(case)

    def kept(amount: Any, switch: Any, drug: Any) -> Any:
        return amount if switch is None else np.where((switch > 0.5) | (amount > noise[drug]), amount, 0)

    drugs, drug = len(case.drugs), b.drug[b.flow_batch]
    orders = []
    if len(b.offer):
        at = b.offer, b.placed
        orders = list(zip(*at, kept(v.Q.value[at], v.y.value[at], b.drug[drugs:]), strict=True))
    label = np.append(np.zeros(drugs, int), b.placed + 1)[b.flow_batch]
    moved = kept(v.QW.value, v.x.value[drug, b.flow_week], drug)
    rows = pd.Series(moved).groupby([drug, b.flow_week, label]).sum()
    delivered = kept(v.QP.value, v.phi.value, np.arange(drugs)[:, None, None])
    return plan_tables(case, orders, [(*key, units) for key, units in rows.items()], delivered)


def _remedies(case: Case) -> dict[str, Describe]:
    drugs = case.drugs["drug"].tolist()

    def words(what: str) -> Describe:
        return lambda at, by: f"{drugs[at[0]]} {what.format(count(round(by, 1), 'unit'))} in week {at[1] + 1}"

    return {
        "(9) shortage cap": words("may go short by {} more"),
        "(14) safety stock": words("may be ordered with {} less safety stock"),
        "(17) warehouse capacity": words("has room for {} more in the warehouse"),
        "(18) pharmacy capacity": words("has room for {} more in the pharmacy"),
    }
