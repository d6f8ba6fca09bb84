"""The model of Salmannejad, Mirghafoori, Andalib Ardakani and Mirfakhroddini (2021), as one MILP.

Indices: i drug, u ward, t week, o offer (a drug and a supplier), b batch (see `Case.batches`),
l lot in the pharmacy (see `Case.lots`).

| Variable             | Meaning                                                   |
|----------------------|-----------------------------------------------------------|
| Q[o,t], y[o,t]       | units ordered in week t, and whether there is an order    |
| QW[b,t], QX[b]       | units that leave a batch in a week, and that expire       |
| QO[i,t], x[i,t]      | units transferred, and whether there is a transfer        |
| Qy[n,r]              | the paper's Q': y of order n times QO, r weeks later      |
| QP[i,u,t], EP[i,u,t] | units delivered to a ward, and short                      |
| IW, IP, SW [i,t]     | stock in the warehouse and the pharmacy; cover for orders |
| IL[l,t], QL[l,t]     | a lot's stock in the pharmacy, and what it issues         |
| PX[i,t]              | units that expire in the pharmacy                         |
| phi[u,t]             | a ward is served                                          |
| HR[t], HE[t]         | regular hours and overtime                                |
| packs[o,t]           | whole packs ordered                                       |
| z[s,t]               | a supplier gets an order, if any has terms for that       |
| SF[f,i,t]            | units below the safety stock, as in `Case.floors`         |
| QB[b], received[i,t] | sums of Q: a batch's size, and what arrives               |
| cost, shortage       | the totals (1) and (2)                                    |

Each departure from the printed model is marked: "Corrected" if it can change a plan, "Restated" if it
cannot. Three run through every family.

Corrected: life on arrival belongs to the offer. As printed it is a free choice w at one price, so nothing
need ever expire. A batch takes the place of w and of the week of receipt r.
Corrected: quantities are continuous, where the text above (26) calls QO and Q' whole numbers.
Restated: Q has the week in which it is ordered, as y has, and not the week in which it arrives.
"""

from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from carechain.core.changes import flatten
from carechain.core.display.markup import count
from carechain.core.grouping import Grouping
from carechain.core.model import Describe, Model
from carechain.core.result import Draft
from carechain.core.solvers.options import Options
from carechain.core.solvers.program import Outcome, Program
from carechain.core.solvers.solver import polished
from carechain.hospital_pharmacy import plans
from carechain.hospital_pharmacy.case import Batches, Case, members
from carechain.hospital_pharmacy.plans import Goals, plan_tables
from carechain.hospital_pharmacy.purchasing import cuts, families
from carechain.io import limits
from carechain.methods import fuzzy

__all__ = [
    "FAMILIES", "build", "compromise", "demand", "hospital_practice", "orders_and_capacities", "pharmacy_dates",
    "safety_stock", "staff_hours", "start", "stock_balance", "total_cost", "transfers",
]  # fmt: skip

_FLOORS = "safety stock at a week's end"
_NOISE = 1e-6  # of a big-M: what a switch that is off lets through, at a solver's tolerance
_POLISH = 1.0  # seconds past a time limit, to make the integers of a plan whole
_TIE = 1e-3  # what a unit that expires in the pharmacy weighs beside a unit short, between equal plans
_SIZE = 1e4  # of a total in a row of its own, whatever the currency: far from both tolerance and overflow
_ENFORCES = {
    "(8) demand": ["demand", "shortage cap"],
    "(9) shortage cap": ["shortage cap"],
    "(10) review gap": ["review gap"],
    "(12) a transfer's size": ["transfer size"],
    "(14) safety stock": ["safety stock"],
    "(15) supplier capacity": ["supplier capacity"],
    "(17) warehouse capacity": ["warehouse capacity"],
    "(18) pharmacy capacity": ["pharmacy capacity"],
    "(19) order window": ["order window"],
    "(26) transfers until an order arrives": ["safety stock"],
    "whole packs": ["whole packs"],
    "the last order's window": ["order window"],
    "the last transfer's gap": ["review gap"],
    _FLOORS: ["safety shortfall"],
    "least quantity": ["least quantity"],
    "a line belongs to an order": ["least order value"],
    "least order value": ["least order value"],
    "budget": ["budget"],
    "shared storage": ["shared storage"],
}


def start(case: Case, options: Options | None = None, goals: Goals | None = None) -> Model:
    """The variables and the case's objective, with no constraints yet.

    A compromise needs `goals`, or the case's own. Without either, the payoff table is solved with `options`.
    """
    lives = np.minimum(case.offer_terms["life"] + case.offer_terms["lead"], case.weeks).sum()
    limits.check_model_size(
        case.weeks * (lives + case.weeks * len(case.offers)) + 2 * case.demand_units.size,
        f"in the paper's model, {len(case.offers):,} offers over {case.weeks:,} weeks",
    )
    b, (drugs, wards, weeks) = case.batches, case.demand_units.shape
    offers, orders = max(len(case.offers), 1), max(len(b.offer), 1)  # cvxpy has no empty variables
    amounts = {
        "Q": (offers, weeks), "QW": b.in_date.shape, "QX": len(b.drug), "HR": weeks, "HE": weeks,
        "Qy": (orders, b.lead.max(initial=0) + 1), **dict.fromkeys(("QP", "EP"), (drugs, wards, weeks)),
        **dict.fromkeys(("QO", "IW", "IP", "SW"), (drugs, weeks)), "SF": case.floors.shape,
        **dict.fromkeys(("IL", "QL"), case.lots.keeps.shape),
    }  # fmt: skip
    choices = {"y": (offers, weeks), "x": (drugs, weeks), "phi": (wards, weeks)}
    if case.purchasing.has_supplier_terms:
        choices["z"] = (len(case.suppliers), weeks)
    v = SimpleNamespace(
        **{name: cp.Variable(shape, name, nonneg=True) for name, shape in amounts.items()},
        **{name: cp.Variable(shape, name, boolean=True) for name, shape in choices.items()},
        packs=cp.Variable((offers, weeks), "packs", integer=True),
    )
    v.PX = cp.Constant(np.zeros((drugs, weeks)))
    if case.pharmacy_expiry:
        v.PX = cp.Variable((drugs, weeks), "PX", nonneg=True)
    v.QB = cp.hstack([b.held, v.Q[b.offer, b.placed]]) if len(b.offer) else cp.Constant(b.held)
    v.received = b.of_drug @ cp.multiply(b.arrives, v.QB[:, None])
    v.cost, v.shortage = total_cost(case, v), cp.sum(v.EP)
    if case.objective == "compromise":
        goals = goals or goals_of(case, options or Options())
        objective = compromise(case, {name: vars(v)[name] for name in plans.NAMES}, goals)
    else:
        objective = cp.Minimize(vars(v)[case.purchasing.goal])
    return _Pharmacy(
        case,
        vars(v),
        objective,
        {},
        lambda: _plan(case, v),
        _remedies(case),
        goals,
        objective,
        values_of=lambda plan: plans.model_values(case, plan),
        groups=_groups(case),
        enforces=_ENFORCES,
        _with_big_m=(transfers, safety_stock, orders_and_capacities),
    )


def build(case: Case, options: Options | None = None, goals: Goals | None = None) -> Model:
    """The whole model: `start`, and every family in `FAMILIES`."""
    model = start(case, options, goals)
    for family in FAMILIES:
        model.add(family(case, model.v))
    return model


def total_cost(case: Case, v: SimpleNamespace, b: Batches | None = None) -> Any:
    """(1): purchase and carriage, orders, holding in both stores, overtime and expiry.

        Z1 = sum (pc + tc) Q + ofc y + icw IW + icp IP + mc HE + ec (QX + PX)

    Corrected: orders cost ofc each. The paper lists that cost, but (1) leaves it out.
    Not in the paper: a supplier's own cost for each week with an order, z.
    """
    b = b or case.batches
    drugs, offers = case.drugs, case.offers
    buying = (offers["price"] + offers["transport_cost"]).to_numpy() @ v.Q if len(offers) else 0
    holding = drugs["warehouse_holding"].to_numpy() @ v.IW + drugs["pharmacy_holding"].to_numpy() @ v.IP
    expiry = drugs["expiry_cost"].to_numpy() @ (b.of_drug @ v.QX + cp.sum(v.PX, axis=1))
    ordering = case.order_cost * cp.sum(v.y)
    if case.purchasing.has_supplier_terms:
        ordering += cp.sum(case.purchasing.order_costs @ v.z)
    return cp.sum(buying + holding + case.overtime_cost * v.HE) + ordering + expiry


def stock_balance(case: Case, v: SimpleNamespace, b: Batches | None = None) -> dict[str, Any]:
    """(3) to (7), (20) and (21): both stores' stock, and the life of a batch. It includes `pharmacy_dates`.

        IP[i,t] = IP[i,t-1] + QO[i,t] - sum_u QP[i,u,t] - PX[i,t]                     (3), (5)
        IW[i,t] = IW[i,t-1] + received[i,t] - QO[i,t] - QX of batches that end in t   (4), (6)
        sum_t QW[b,t] <= QB[b]                                                        (7)
        QX[b] = QB[b] - sum_t QW[b,t], if its life ends within the horizon            (20)
        QW[b,t] = 0 outside its life                                                  (21)

    Corrected: the pharmacy loses what expires there, PX. With `pharmacy_expiry=no` that is 0, as printed.
    Corrected: opening stock is a batch. Under the printed (7) it can never leave the warehouse.
    Corrected: a batch loses only its own expiry, where (7) takes it from every class of life.
    Restated: QO stands for the sum of QW, by (11).
    """
    b = b or case.batches
    lots = case.lots
    earlier, week_1 = np.eye(case.weeks, k=1), np.arange(case.weeks) == 0
    warehouse = v.IW @ earlier + np.outer(b.opening, week_1)
    pharmacy = v.IP @ earlier + np.outer(lots.of_drug @ lots.opening, week_1)
    expired = b.of_drug @ cp.multiply(b.expires, v.QX[:, None])
    left = v.QB - cp.sum(v.QW, axis=1)
    return {
        "(3), (5) pharmacy stock": pharmacy + v.QO - cp.sum(v.QP, axis=1) - v.PX == v.IP,
        "(4), (6) warehouse stock": warehouse + v.received - v.QO - expired == v.IW,
        "(7) a batch gives what it has": left >= 0,
        "(20) expiry": cp.multiply(b.expires.any(axis=1), left) == v.QX,
        "(21) only stock in date moves": cp.sum(cp.multiply(~b.in_date, v.QW), axis=1) == 0,
        **pharmacy_dates(case, v),
    }


def pharmacy_dates(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """Not in the paper: a unit keeps its date in the pharmacy. There are no rows with `pharmacy_expiry=no`.

        IL[l,t] = IL[l,t-1] + sum of QW[b,t] over l's batches - QL[l,t] - PX[i,t] if l ends in t
        IL[l,t] = 0 from l's last week on
        sum_l IL[l,t] = IP[i,t],  and PX[i,t] = 0 in a week when none of i's lots ends

    By (3), what the lots issue then adds up to the deliveries.

    Corrected: as printed only the warehouse has dates, so a plan can park short-dated stock in the
    pharmacy, and issue it long after its last week.
    """
    if not case.pharmacy_expiry:
        return {}
    lots, earlier, week_1 = case.lots, np.eye(case.weeks, k=1), np.arange(case.weeks) == 0
    at_hand = v.IL @ earlier + np.outer(lots.opening, week_1) + lots.of_batch @ v.QW
    expired = cp.multiply(lots.expires, lots.of_drug.T @ v.PX)
    return {
        "a lot's stock": at_hand - v.QL - expired == v.IL,
        "no lot outlasts its date": cp.sum(cp.multiply(~lots.keeps, v.IL), axis=1) == 0,
        "the pharmacy's stock is its lots": [lots.of_drug @ v.IL == v.IP, lots.of_drug @ expired == v.PX],
    }


def demand(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """(8) and (9): fuzzy demand is delivered or short, and shortage has a cap.

        QP[i,u,t] + EP[i,u,t] = D~[i,u,t]                (8)
        sum_u EP[i,u,t] <= sigma[i] sum_u D~[i,u,t]      (9)

    Restated: the paper calls sigma a service level, but uses it as this cap.
    """
    cap = case.purchasing.shortage_caps[:, None] * case.demand_units.sum(axis=1)
    return {
        "(8) demand": fuzzy.equal(v.QP + v.EP, case.fuzzy(case.demand_units), case.alpha),
        "(9) shortage cap": fuzzy.at_most(cp.sum(v.EP, axis=1), case.fuzzy(cap), case.alpha),
    }


def transfers(case: Case, v: SimpleNamespace, b: Batches | None = None) -> dict[str, Any]:
    """(10) to (12): transfers keep their distance, come from batches, and fit the pharmacy.

        sum of x[i,r] for r = t to t + ro <= 1    (10)
        QO[i,t] = sum_b QW[b,t]                   (11)
        QO[i,t] <= V~[i] x[i,t]                   (12)

    Corrected: the printed sum in (10) starts at week 1, which would allow one transfer in all.
    Restated: V is cut down to what any plan could use, since it acts as a big-M.
    """
    largest = np.minimum(case.drugs["pharmacy_capacity"].to_numpy(), case.largest_useful / case.factors.firm)
    return {
        "(10) review gap": v.x @ case.transfer_spans.T <= 1,
        "(11) a transfer is drawn from batches": (b or case.batches).of_drug @ v.QW == v.QO,
        "(12) a transfer's size": fuzzy.at_most(v.QO, case.fuzzy(largest[:, None]) * v.x, case.alpha),
    }


def safety_stock(case: Case, v: SimpleNamespace, b: Batches | None = None) -> dict[str, Any]:
    """(13), (14) and (26): in a week with an order, stock covers the transfers until it arrives.

        SW[i,t] >= y[o,t] * sum of QO[i,r] for r = t to t + L          (13)
        SW[i,t] <= IW[i,t] + IP[i,t]                                   (14)
        Q' <= QO,  Q' <= M y,  Q' >= QO - M (1 - y),  for Q' = y QO    (26)

    Corrected: there are no rows unless `cover_rule=yes`, since the rule can keep medicine from a ward.
    Corrected: the last line of (26) runs to t + L, where it is printed to t + 1.
    Restated: M is the largest transfer.
    """
    if not case.cover_rule:
        return {}
    b = b or case.batches
    rules = {"(14) safety stock": v.SW <= v.IW + v.IP}
    if len(b.offer):
        drug, later = b.drug[len(b.held) :], np.arange(v.Qy.shape[1])
        week = np.minimum(b.placed[:, None] + later, case.weeks - 1)
        moved = cp.multiply(later <= b.lead[:, None], v.QO[drug[:, None], week])
        room = case.factors.firm * case.drugs["pharmacy_capacity"].to_numpy()
        big_m = np.minimum(room, case.largest_useful)[drug, None]
        ordered = v.y[b.offer, b.placed][:, None]
        rules["(26) transfers until an order arrives"] = [
            v.SW[drug, b.placed] >= cp.sum(v.Qy, axis=1),
            v.Qy <= moved,
            v.Qy <= cp.multiply(big_m, ordered),
            v.Qy >= moved - cp.multiply(big_m, 1 - ordered),
        ]
    return rules


def orders_and_capacities(case: Case, v: SimpleNamespace, b: Batches | None = None) -> dict[str, Any]:
    """(15) to (19): the limits of suppliers and stores, and one order in a window.

        Q[o,t] <= M~[o] y[o,t]                                         (15)
        y[o,t] = 0 if t + L is past the horizon                        (16)
        IW[i,t] <= U~[i],  IP[i,t] <= V~[i]                            (17), (18)
        sum of y[o,t] over i's offers and t = r to r + beta <= 1       (19), for r = 1, 1 + beta, ...

    Corrected: (17) and (18) hold per drug. Their printed crisp forms add up the drugs on the left only.
    Corrected: (19) ends at r + beta, where it is printed as t + r + beta.
    Restated: (16) forbids arrivals before the lead time, which Q's week of ordering already does. Here it
    forbids those past the horizon, for which the paper has no Q.
    Restated: M is the offer's, though its crisp form drops the drug's index, and is cut down as in (12).
    """
    drugs, offers, alpha = case.drugs, case.offer_terms, case.alpha
    rules = {
        "(17) warehouse capacity": fuzzy.at_most(v.IW, case.fuzzy(drugs[["warehouse_capacity"]]), alpha),
        "(18) pharmacy capacity": fuzzy.at_most(v.IP, case.fuzzy(drugs[["pharmacy_capacity"]]), alpha),
    }
    if len(offers):
        drug = offers["at"].to_numpy()
        supply = np.minimum(offers["capacity"].to_numpy(), case.largest_orders / case.factors.firm)
        in_time = offers[["lead"]].to_numpy() + np.arange(case.weeks) < case.weeks
        rules["(15) supplier capacity"] = fuzzy.at_most(v.Q, case.fuzzy(supply[:, None]) * v.y, alpha)
        rules["(16) orders arrive in time"] = v.y <= in_time
        rules["(19) order window"] = members(drug, len(drugs)) @ v.y @ case.order_spans.T <= 1
    return rules


def staff_hours(case: Case, v: SimpleNamespace, b: Batches | None = None) -> dict[str, Any]:
    """(22) to (25): hours of receiving, reviews, transfers and ward rounds. Only these tie drugs together.

        HR[t] + HE[t] = sum_i (hvw received + hfp x + hvp QO) + 7 sum_u hfu phi[u,t]    (22)
        HR[t] <= regular_h                                                              (23)
        sum_i QP[i,u,t] <= M phi[u,t]                                                   (25)

    Corrected: (24), sum_i QP >= phi, is left out. It only forbids a ward to get less than one unit.
    Restated: the paper's 96 hours are a parameter, and M is the most that the ward can use.
    """
    drugs, most = case.drugs, case.factors.most * case.demand_units.sum(axis=0)
    handling = drugs["receive_h"].to_numpy() @ v.received + drugs["transfer_h"].to_numpy() @ v.QO
    visits = case.review_h * cp.sum(v.x, axis=0) + 7 * case.wards["delivery_h"].to_numpy() @ v.phi
    return {
        "(22) hours": handling + visits == v.HR + v.HE,
        "(23) regular hours": case.regular_h >= v.HR,
        "(25) a served ward takes hours": cp.sum(v.QP, axis=0) <= cp.multiply(most, v.phi),
    }


def hospital_practice(case: Case, v: SimpleNamespace) -> dict[str, Any]:
    """Not in the paper: whole packs, a running start, a safety stock and the purchasing rules, as the case has them.

        Q[o,t] = pack[o] packs[o,t]
        y[o,t] = 0 and x[i,t] = 0 too soon after the last order and transfer before week 1
        IW + IP + SF[0] >= floor[0],  IP + SF[1] >= floor[1]

    SF has no price. `solve` first makes its total least, and then holds it there.
    """
    offers, rules = case.offer_terms, {}
    if (packed := offers["pack_units"].notna().to_numpy()).any():
        pack = offers[["pack_units"]].to_numpy()[packed]
        rules["whole packs"] = v.Q[packed] == cp.multiply(pack, v.packs[packed])
    if len(offers) and not case.may_order.all():
        rules["the last order's window"] = v.y <= case.may_order[offers["at"]]
    if not case.may_transfer.all():
        rules["the last transfer's gap"] = v.x <= case.may_transfer
    if case.floors.any():
        rules[_FLOORS] = [v.IW + v.IP + v.SF[0] >= case.floors[0], v.IP + v.SF[1] >= case.floors[1]]
    for family in families.FAMILIES:
        rules |= family(case, v)
    return rules


def compromise(case: Case, totals: dict[str, Any], goals: Goals | None = None) -> Any:
    """(35) to (37): the objective of Torabi and Hassini, over the expressions `cost` and `shortage` in `totals`.

        mu[k] = min(1, 1 - (Z[k] - aspiration[k]) / tolerance[k])        (35)
        max lambda = gamma min_k mu[k] + (1 - gamma) sum_k theta[k] mu[k]    (36)

    Corrected: a membership goes on below 0, where (35) and (37) stop, so that such plans can be ranked.
    Corrected: the payoff table behind the goals is taken at alpha 0, the loosest crisp model, and not at
    the optimistic values themselves. Each of its rows gets the best of the other goal that costs nothing.

    Without `goals` it takes the case's own, or else solves the payoff table.
    """
    goals = goals or goals_of(case, Options())
    weights = {"cost": case.theta_cost, "shortage": 1 - case.theta_cost}
    return cp.Maximize(fuzzy.satisfaction(totals, _or_any(case, goals).by_name, weights, case.gamma))


def _or_any(case: Case, goals: Goals) -> Goals:
    """A case with no plan has no goals, and any will do until a reader drops a rule."""
    rough = {name: fuzzy.Goal(0, size) for name, size in case.rough_totals.items()}
    return replace(goals, by_name=goals.by_name or rough)


FAMILIES = (
    stock_balance,
    demand,
    transfers,
    safety_stock,
    orders_and_capacities,
    staff_hours,
    hospital_practice,
)


def solve(case: Case, options: Options) -> Draft:
    """The `paper` method, which `hospital_pharmacy.solve` calls and verifies."""
    goals = None
    if case.objective == "compromise":
        goals = goals_of(case, options)
        if not goals.by_name:
            return Draft(goals.status, options.solver or "highs")
    return build(case, options, goals)._run(options)


@dataclass(eq=False, repr=False)
class _Pharmacy(Model):
    """Carries the goals into the plan, and returns no plan that another beats in both goals."""

    case: Case
    _goals: Goals | None = None
    _own_objective: Any = None

    most_integers = 600

    def _solve_program(self, program: Program, options: Options) -> Outcome:
        return polished(program, super()._solve_program(program, options), max(options.remaining, _POLISH))

    def _case_to_compare(self) -> Case:
        if self._goals is None or len(self.case.goals):
            return self.case
        return self.case.replace(goals=_or_any(self.case, self._goals).table())

    def _shortfall(self) -> Any:
        return None if self.case.objective == "ration" else self._missed_floors

    @property
    def _missed_floors(self) -> Any:
        """When rationing, an early shortage counts too, so that no ward goes without beside a stocked shelf."""
        if _FLOORS not in self.constraints:
            return None
        if self.case.objective != "ration":
            return cp.sum(self.v.SF)
        weights = np.outer(self.case.floors.any(axis=(0, 2)), self.case.purchasing.urgency)
        return cp.sum(self.v.SF) + cp.sum(cp.multiply(weights, cp.sum(self.v.EP, axis=1)))

    def _ties(self) -> list[Any]:
        if self.case.objective == "ration" and self._missed_floors is not None:
            return [self._missed_floors, self.v.cost]
        rules = self.case.purchasing
        if rules.goal == "shortage":
            return [self.v.cost]
        if rules.goal == "cost" and rules.shortage_caps.any():
            return [self.v.shortage]
        return []

    def _cuts(self) -> dict[str, Any]:
        return cuts.ordered_in_time(self.case, self.v) if self.case.purchasing.ties_drugs else {}

    def _finished(self, draft: Draft, options: Options) -> Draft:
        goals = self._goals
        if goals is None or not goals.by_name:
            return draft
        if self.objective is not self._own_objective:  # the payoff table says nothing of a reader's objective
            goals = replace(goals, status="optimal", payoff=None)
        return goals.carried_by(draft)

    def _solve_whole(self, options: Options) -> Draft:
        draft = super()._solve_whole(options)
        if draft.tables and self.objective is self._own_objective:
            draft.tables = self._undominated(options)
        return draft

    def _undominated(self, options: Options) -> dict[str, pd.DataFrame]:
        cost, shortage = _scaled_totals(self).values()
        held = [shortage <= shortage.value]
        if self.case.objective == "ration" and (missed := self._missed_floors) is not None:
            self._break_ties(missed, held, options)
            held.append(missed <= missed.value)
        if self.case.purchasing.goal == "shortage":
            return self._break_ties(cost, held, options.step(gap=max(options.gap, plans.TIE_GAP)))
        choices = [
            choice
            for choice in self.problem().variables()
            if choice.attributes["boolean"] or choice.attributes["integer"]
        ]
        held += [cost <= cost.value, *(choice == choice.value for choice in choices)]
        # Where it costs the same, what is to expire stays in the warehouse, and away from the wards.
        moved_to_expire = cp.sum(self.v.PX) * (_SIZE / self.case.rough_totals["shortage"])
        return self._break_ties(cost + shortage + _TIE * moved_to_expire, held, options)


def _scaled_totals(model: Any) -> dict[str, Any]:
    return {name: model.variables[name] * (_SIZE / size) for name, size in model.case.rough_totals.items()}


def goals_of(case: Case, options: Options) -> Goals:
    """The case's own goals, or else those of its payoff table."""
    if given := plans.given_goals(case):
        return given
    model, least = build(plans.loosest(case))._with_least_shortfall(options)
    if least.status == "infeasible":
        return Goals("infeasible")
    if not options.remaining:
        return Goals("no_solution")
    payoff = fuzzy.payoff_table(
        {name: cp.Minimize(total) for name, total in _scaled_totals(model).items()},
        flatten(model.constraints),
        solver=options.solver,
        time_limit=max(plans.PAYOFF_SHARE * options.remaining, 1e-3),
        gap=plans.payoff_gap(case, options.gap),
    )
    if not payoff.goals:
        return Goals(payoff.status)
    units = pd.Series(model.case.rough_totals) / _SIZE
    bounds = [None if bound is None else bound * units[name] for name, bound in payoff.bounds.items()]
    table = plans.payoff_frame((payoff.table * units).to_numpy().tolist(), bounds)
    return plans.goals_from(case, table, payoff.status if least.status == "optimal" else "feasible")


def _plan(case: Case, v: SimpleNamespace) -> dict[str, pd.DataFrame]:
    """Quantities whose switch is off are the solver's rounding, unless a reader dropped the rule."""
    b, noise = case.batches, _NOISE * case.largest_useful

    def kept(amount: Any, switch: Any, least: Any, at: Any = ...) -> Any:
        units = np.zeros(amount.shape) if amount.value is None else amount.value
        return units if switch.value is None else units * ((switch.value[at] > 0.5) | (units > least))

    ordered = kept(v.Q, v.y, _NOISE * case.largest_orders[:, None] if len(b.offer) else 0)[b.offer, b.placed]
    moved = kept(v.QW, v.x, noise[b.drug, None], b.drug)
    batch, week = np.nonzero(moved)
    rows = pd.Series(moved[batch, week]).groupby([b.drug[batch], week, b.label[batch]]).sum()
    orders = zip(b.offer, b.placed, ordered, strict=True)
    drawn = [(*key, units) for key, units in rows.items()]
    delivered = kept(v.QP, v.phi, noise[:, None, None])
    return plan_tables(case, orders, drawn, delivered, v.SF.value, v.PX.value)


def _groups(case: Case) -> dict[str, Grouping]:
    """Only choices have a week: quantities follow from them over the whole horizon."""
    b, of_offer = case.batches, case.offer_terms["at"].to_numpy() if len(case.offers) else [-1]
    by_drug = {
        **dict.fromkeys(("QO", "x", "QP", "EP", "IW", "IP", "SW", "PX"), 0),
        **dict.fromkeys(("Q", "y", "packs"), (0, of_offer)),
        **dict.fromkeys(("QW", "QX"), (0, b.drug)),
        **dict.fromkeys(("IL", "QL"), (0, case.lots.of_drug.argmax(axis=0))),
        "Qy": (0, b.drug[len(b.held) :] if len(b.offer) else [-1]),
        "SF": 1,
    }
    by_week = dict.fromkeys(
        ("y", "x", "phi", "z") if case.purchasing.has_supplier_terms else ("y", "x", "phi"), 1
    )
    return {"drug": Grouping(by_drug), "week": Grouping(by_week, in_order=True)}


def _remedies(case: Case) -> dict[str, Describe]:
    drugs = case.drugs["drug"].tolist()

    def words(what: str) -> Describe:
        return lambda at, by: f"{drugs[at[0]]} {what.format(count(round(by, 1), 'unit'))} in week {at[1] + 1}"

    return {
        "(9) shortage cap": words("may go short by {} more"),
        "(14) safety stock": words("may be ordered with {} less in stock than the cover rule asks"),
        "(17) warehouse capacity": words("has room for {} more in the warehouse"),
        "(18) pharmacy capacity": words("has room for {} more in the pharmacy"),
    }
