"""Showing a radiopharmacy's day as pages to print."""

from dataclasses import replace

from carechain.notebook._outputs import attach, show
from carechain.radiopharmacy import DaySheets


def day_sheets(sheets: DaySheets, name: str, *, stamp: str = "") -> None:
    """Show the production sheet and each hospital's list, each printed on pages of its own.

    The report saves their tables as `<name>-production`, `<name>-deliveries` and `<name>-patients`.
    A `stamp`, such as `DRILL`, stands before each title, so that a loose page is not taken for the day's own.
    """
    for page in sheets._pages():
        if stamp:
            page = replace(page, title=f"{stamp}: {page.title}")
        show(page.html(level=4), page.markdown(level=4))
    for table in ("production", "deliveries", "patients"):
        attach(getattr(sheets, table), f"{name}-{table}")
