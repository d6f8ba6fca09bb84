"""How a solve gets its kernels: compiled if they are ready, and until then the same functions interpreted."""

from carechain.engines import compiling
from carechain.engines.compiling import Kernels

INTERPRETED = Kernels()


class KernelSource:
    """One for each solve. Until it is first asked, numba is not loaded and no compiler is started."""

    def __init__(self, package: str) -> None:
        self._package = package
        self.went_without = False
        """The compiler was not done at some time when the solve asked."""

    def get(self, wait: float = 0) -> Kernels:
        """The quickest kernels that there are within so many seconds. Cheap to ask again."""
        if kernels := compiling.load(self._package, wait=0):
            return kernels
        self.went_without = True
        if wait and (kernels := compiling.load(self._package, wait=wait)):
            return kernels
        return INTERPRETED
