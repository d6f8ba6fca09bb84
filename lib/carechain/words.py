"""Numbers, names and lists as a study's sentences should show them."""

from carechain.core.display.markup import clock, count, listing, money, number, percent
from carechain.io.names import quoted

__all__ = ["clock", "count", "listing", "money", "number", "percent", "quoted"]
