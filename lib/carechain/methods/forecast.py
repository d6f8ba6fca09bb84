"""The stable home of these names, whose code is in `carechain.operations.forecast`."""

from carechain.operations.forecast import SHORTEST_HISTORY, Forecast, predict, starts

__all__ = ["SHORTEST_HISTORY", "Forecast", "predict", "starts"]
