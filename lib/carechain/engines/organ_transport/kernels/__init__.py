"""The hot loops: timing one route, ruin and recreate, and labelling.

They are plain Python that numba can also compile, with the same results either way. So they allocate nothing,
and work on tables of records that `runtime` makes: lists of objects to interpret, structured arrays to compile.
"""

from carechain.engines.organ_transport.kernels.insertion import insert, price_order
from carechain.engines.organ_transport.kernels.labelling import grow
from carechain.engines.organ_transport.kernels.ruin_recreate import anneal
from carechain.engines.organ_transport.kernels.timing import branch_and_bound, set_route

KERNELS = __name__
ENTRY_POINTS = (set_route, branch_and_bound, price_order, insert, anneal, grow)
