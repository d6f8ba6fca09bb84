"""Compiles each engine's search into the cache, side by side: `make compiled`."""

from carechain.engines import compiling
from carechain.engines.blood_routing import annealing
from carechain.engines.organ_transport import runtime
from carechain.engines.radiopharmacy import search

if __name__ == "__main__":
    names = (annealing.KERNELS, runtime.KERNELS, search.KERNELS)
    for name in names:
        compiling.load(name, wait=0)
    for name in names:
        compiling.load(name)
