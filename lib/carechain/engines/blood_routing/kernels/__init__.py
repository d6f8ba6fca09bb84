"""The search's kernels. They import nothing else of the engine, so that only an edit here compiles them again."""

from carechain.engines.blood_routing.kernels.ruin_and_recreate import anneal

KERNELS = __name__
ENTRY_POINTS = (anneal,)
