"""`make test` leaves out what is marked slow, to stay within minutes. `make test-all` runs it too."""

import pytest


def mostly_slow(values, quick):
    """Parameters of which only the first few, or those named, always run. A tuple holds several arguments."""
    values = list(values)
    quick = values[:quick] if isinstance(quick, int) else quick
    return [value if value in quick else _slow(value) for value in values]


def _slow(value):
    arguments = value if type(value) is tuple else (value,)
    return pytest.param(*arguments, marks=pytest.mark.slow)
