"""The stable home of these names, whose code is in `carechain.operations.planning`."""

from carechain.operations.planning import LEDGER, Operations, Replay, operations_of

__all__ = ["LEDGER", "Operations", "Replay", "operations_of"]
