"""Showing a pharmacy's purchase orders."""

import pandas as pd

from carechain.core.display.markup import escape_markdown, table_markdown
from carechain.hospital_pharmacy import PurchaseOrders
from carechain.hospital_pharmacy.purchasing.pages import Section
from carechain.notebook._outputs import attach, paragraphs_of, show

_TABLES = ("short_before_arrival", "other_shortage", "expiring", "spending", "storage", "later")


def order_review(orders: PurchaseOrders) -> None:
    """Show what a pharmacist should read before sending the orders. The report saves its tables."""
    for section in orders._sections():
        show(section.html(level=3), _markdown(section, level=3))
    for name in _TABLES:
        if len(rows := getattr(orders, name)):
            attach(rows, name)


def order_sheets(orders: PurchaseOrders) -> None:
    """Show each supplier's order, which prints on pages of its own. The report saves the lines as one table."""
    for page in orders._pages_to_send():
        sections = [_markdown(section, level=4) for section in page.sections]
        show(page.html(level=3), "\n\n".join([f"### {escape_markdown(page.title)}", *sections]))
    if lines := {name: order.lines for name, order in orders.suppliers.items()}:
        attach(pd.concat(lines, names=["supplier", "line"]).droplevel("line"), "order_lines")


def _markdown(section: Section, level: int) -> str:
    parts = [paragraphs_of(section.sentences)[1]]
    if section.heading:
        parts.insert(0, f"{'#' * level} {escape_markdown(section.heading)}")
    if len(section.table):
        texts, numeric = section.texts()
        head, _, *rows = table_markdown(texts).splitlines()
        rule = "|".join("--:" if is_number else "---" for is_number in numeric)
        parts.append("\n".join([head, f"|{rule}|", *rows]))
    return "\n\n".join(filter(None, parts))
