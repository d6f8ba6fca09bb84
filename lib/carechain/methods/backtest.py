"""The stable home of these names, whose code is in `carechain.operations.backtest`."""

from carechain.operations.backtest import POLICIES, Backtest, PolicyRun, run

__all__ = ["POLICIES", "Backtest", "PolicyRun", "run"]
