"""Sizes past which input is refused before memory is spent on it."""

import zipfile
from pathlib import Path

from carechain.io.errors import InputError

FILE_BYTES = 200 * 2**20
UNPACKED_BYTES = 250 * 2**20
TABLE_CELLS = 20_000_000
MODEL_VARIABLES = 5_000_000
LARGEST_NUMBER = 1e15
LARGEST_MONEY = 1e20  # a currency's unit can be tiny
SWEEP_POINTS = 100_000


def check_unpacked_size(path: Path) -> None:
    """Raises ValueError for a workbook that is too large."""
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
    if unpacked > UNPACKED_BYTES:
        raise ValueError(
            f"unpacks to {unpacked / 2**20:,.0f} MB, past the limit of {UNPACKED_BYTES // 2**20} MB"
        )


def check_model_size(variables: float, made_of: str) -> None:
    """Refuse a model of about this many variables. `made_of` names the sizes in the planner's terms."""
    if variables > MODEL_VARIABLES:
        raise InputError(
            f"{made_of} need about {variables:,.0f} variables, past the limit of {MODEL_VARIABLES:,}"
        )
