"""Buying and moving a hospital's drugs under fuzzy demand, with cost and shortage as fuzzy goals.

After Salmannejad, Mirghafoori, Andalib Ardakani and Mirfakhroddini (2021). The paper's data is not
published, so the shipped case is synthetic, at the paper's size.

>>> from carechain import hospital_pharmacy
>>> case = hospital_pharmacy.generate(drugs=3, weeks=9, objective="cost")
>>> result = hospital_pharmacy.solve(case)
>>> result.status, result.verified
('optimal', True)
"""

from carechain.hospital_pharmacy.analysis import backtest, forecast, simulate
from carechain.hospital_pharmacy.case import Case
from carechain.hospital_pharmacy.generator import generate
from carechain.hospital_pharmacy.purchasing.generator import formulary as generate_formulary
from carechain.hospital_pharmacy.purchasing.ordering import case_to_order, purchase_orders
from carechain.hospital_pharmacy.purchasing.orders import PurchaseOrders, SupplierOrder
from carechain.hospital_pharmacy.study import STUDY, build

__all__ = [
    "Case", "PurchaseOrders", "SupplierOrder", "backtest", "build", "case_to_order", "forecast", "generate",
    "generate_formulary", "is_shipped", "load", "purchase_orders", "simulate", "solve", "solve_many", "sweep", "verify",
]  # fmt: skip

load = STUDY.load
is_shipped = STUDY.is_shipped
solve = STUDY.solve
solve_many = STUDY.solve_many
sweep = STUDY.sweep
verify = STUDY.verify
