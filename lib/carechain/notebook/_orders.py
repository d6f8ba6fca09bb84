"""Showing a pharmacy's purchase orders."""

import pandas as pd

from carechain.hospital_pharmacy import PurchaseOrders
from carechain.notebook._outputs import attach, show

_TABLES = ("short_before_arrival", "other_shortage", "expiring", "spending", "storage", "later")


def order_review(orders: PurchaseOrders) -> None:
    """Show what a pharmacist should read before sending the orders. The report saves its tables."""
    for section in orders._sections():
        show(section.html(level=3), section.markdown(level=3))
    for name in _TABLES:
        if len(rows := getattr(orders, name)):
            attach(rows, name)


def order_sheets(orders: PurchaseOrders) -> None:
    """Show each supplier's order, which prints on pages of its own. The report saves the lines as one table."""
    for page in orders._pages_to_send():
        show(page.html(level=3), page.markdown(level=3))
    if lines := {name: order.lines for name, order in orders.suppliers.items()}:
        attach(pd.concat(lines, names=["supplier", "line"]).droplevel("line"), "order_lines")
