"""The registry of studies."""

from importlib import import_module
from typing import Any

from carechain.core.errors import InputError
from carechain.core.study import Study
from carechain.io.names import fold_keyword, quoted, suggest

PAPERS = (
    "radiopharmacy",
    "blood-routing",
    "blood-network",
    "organ-transport",
    "hospital-pharmacy",
)
"""The studies of a published paper. Only they have claims, a paper's tables and figures, and exercises."""
NAMES = (*PAPERS, "blood-service")


def get(name: str) -> Study[Any]:
    """The study of this name."""
    for known in NAMES:
        if fold_keyword(known) == fold_keyword(name):
            return import_module(f"carechain.{known.replace('-', '_')}").STUDY
    raise InputError(f"{quoted(name)} is not a study{suggest(name, NAMES)}")
