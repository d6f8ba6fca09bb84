"""Where each drug has a plan, but the purchasing rules cannot all hold: which must give way, and by how much."""

import math

import pandas as pd

from carechain.core.display.markup import listing, number
from carechain.core.model import Describe
from carechain.hospital_pharmacy.case import Case
from carechain.hospital_pharmacy.verifier import replay

CANNOT_HOLD = "The purchasing rules cannot all hold."
_MOST_NAMED = 4


def remedies(case: Case) -> dict[str, Describe]:
    """For `relax_families`, by the family's name."""
    budgets, storages, sellers = case.budgets["budget"], case.storages["storage"], case.suppliers["supplier"]

    def amount(by: float) -> str:
        return number(math.ceil(100 * by - 1e-4) / 100)

    return {
        "budget": lambda at, by: (
            f"the budget for {budgets[at[0]]}, which is {amount(by)} short, gets that much more"
        ),
        "shared storage": lambda at, by: (
            f"{storages[at[0]]} has room for {amount(by)} more in week {at[1] + 1}"
        ),
        "least order value": lambda at, by: (
            f"{sellers.iloc[at[0]]} takes an order of {amount(by)} below its least value in week {at[1] + 1}"
        ),
    }


def on_nearest(case: Case, plan: dict[str, pd.DataFrame]) -> list[str]:
    """What the plan that came nearest still breaks. A storage is named in its fullest week alone."""
    check = replay(case.replace(objective="ration"), case.read_plan(plan))
    broken = [violation.message for violation in check.violations if violation.rule == "budget"]
    if "shared storage" in check.rules:
        use = check.tables["storage_use"].eval("over = volume - capacity").query("over > 0")
        for row in use.sort_values("over", ascending=False).drop_duplicates("storage").itertuples():
            broken.append(f"{row.storage} lacks room for {number(row.over, 2)} in week {row.week}")
    broken += [violation.message for violation in check.violations if violation.rule == "least order value"]
    if not broken:
        return []
    if len(broken) > _MOST_NAMED:
        broken[_MOST_NAMED:] = [f"{len(broken) - _MOST_NAMED} more limits are passed"]
    return [f"In the nearest plan found, {'; '.join(broken)}."]


def way_out(case: Case) -> list[str]:
    if case.objective != "ration":
        return ["With objective=ration, you get the plan with the least shortage that the rules allow."]
    if case.drugs["vital"].any():
        vital = listing(case.drugs.loc[case.drugs["vital"], "drug"].tolist())
        return [f"Rationing spares the vital drugs: {vital}."]
    return []
