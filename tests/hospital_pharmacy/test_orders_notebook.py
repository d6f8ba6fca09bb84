"""The notebook on next week's orders, and the paper's notebook on a case with purchasing rules."""

from dataclasses import replace

import pandas as pd
import pytest
from hospital_pharmacy.small_purchases import small_case
from notebook_cells import Kernel, defined_in
from processes import carechain
from saving import renamed

from carechain import Result
from carechain.hospital_pharmacy import wording
from carechain.reporting.plan import plan_jobs
from carechain.workspace import Workspace, initialise


def run(case):
    return Kernel("next-weeks-orders", data=case.to_frames(), method="paper").run("titles")


def test_each_question_is_answered():
    case = small_case()
    names = run(case.replace(budget=case.budget.assign(amount=360)))
    budget, room, supplier = names["answers"]
    assert not names["orders"].rationed
    assert "rationed plan leaves" in budget and "rationed" not in room
    assert supplier.startswith("Without South") and "1 drug short, by 30 units" in supplier
    assert names["sources"]["namely"].tolist() == ["Heparin", "Insulin and Saline"]


def test_a_case_with_one_supplier_and_no_limits_gets_a_budget_to_try():
    case = small_case()
    bare = {"budget": case.budget[:0], "storage": case.storage[:0], "drugs": case.drugs.assign(storage=None)}
    names = run(case.replace(offers=case.offers.assign(supplier="South"), **bare))
    assert list(names["questions"]) == ["A tenth less to spend"]
    assert names["rationed"] == [False, True]


def test_without_a_plan_there_are_no_orders_and_no_questions():
    case = small_case()
    names = run(case.replace(budget=case.budget.assign(amount=1), drugs=case.drugs.assign(vital=True)))
    assert names["orders"] is None and not names["questions"]


def costing(cost, bound, low=0):
    stock = pd.DataFrame(0, [0], ["demand", "delivered", "short", "expired", "issued_expired"])
    tables = {"stock": stock.assign(drug="A"), "safety_shortfall": pd.DataFrame({"units": [low]})}
    return Result("hospital-pharmacy", "optimal", cost, bound, costs=pd.Series([cost]), tables=tables)


@pytest.mark.parametrize(
    ("after", "words"),
    [
        (costing(995, 990), "within the gaps"),
        (costing(1005, 996), "within the gaps of the solves, and at most 15 EUR"),
        (costing(980, 975), "costs 20 EUR less, which is beyond the gaps"),
        (costing(1020, 1011), "costs 20 EUR more, which is beyond the gaps"),
        (replace(costing(1020, None), status="feasible"), "within the gaps"),
        (costing(900, 899, low=50), "Safety stock is missed by 50 unit-weeks, against 0"),
    ],
)
def test_a_difference_is_a_finding_only_beyond_the_gaps(after, words):
    assert words in wording.what_if(costing(1000, 990), after, "EUR")


@pytest.mark.parametrize("objective", ["cost", "ration"])
def test_the_papers_notebook_writes_the_librarys_model_of_the_purchasing_rules(objective):
    model, _ = defined_in("hospital-pharmacy")["assemble"](small_case(objective=objective))
    assert not model.changes()


def test_a_workspaces_notebook_reads_its_exports(tmp_path):
    initialise(tmp_path, xlsx=False)
    assert "../data/purchasing" in (tmp_path / "notebooks" / "next-weeks-orders.ipynb").read_text(
        encoding="utf-8"
    )
    (job,) = plan_jobs(["next-weeks-orders"], None, {}, Workspace(tmp_path, initialised=True))
    assert job.parameters["data"] == str((tmp_path / "data" / "purchasing").resolve())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "amount", "code"),
    [("next-weeks-orders", 777, 0), ("next-weeks-orders", 300, 3), ("hospital-pharmacy", 777, 0)],
)
def test_a_report_on_a_users_case(name, amount, code, tmp_path):
    case = small_case()
    renamed(
        case.replace(
            budget=case.budget.assign(amount=amount),
            storage=case.storage[:0],
            drugs=case.drugs.assign(storage=None),
        )
    ).save(tmp_path / "my.xlsx")
    done = carechain("report", name, "--data", "my.xlsx", "--jobs", "1", cwd=tmp_path)
    assert done.returncode == code, done.stderr
    page = (tmp_path / "reports" / name / "report.html").read_text(encoding="utf-8")
    assert "Spring" in page and "<b>x</b>" not in page and "was edited. " not in page
    assert ("RATIONED" in page) == (code == 3)
