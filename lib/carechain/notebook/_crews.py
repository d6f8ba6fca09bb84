"""Showing the sheets of organ transport."""

from carechain.core.errors import InputError
from carechain.io.names import quoted, suggest
from carechain.notebook._outputs import show
from carechain.organ_transport import CrewSheets


def crew_sheets(sheets: CrewSheets, *ambulances: str) -> None:
    """Show the sheets of these ambulances, or else of all. Each prints on pages of its own."""
    for name in ambulances or sheets.ambulances:
        if name not in sheets.ambulances:
            raise InputError(f"{quoted(name)} has no sheet{suggest(name, sheets.ambulances)}")
        page = sheets._crews_pages[name]
        show(page.html(level=4), page.markdown(level=4))
