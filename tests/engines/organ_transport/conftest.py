import pytest

from carechain.engines import compiling
from carechain.engines.organ_transport import kernels, runtime


@pytest.fixture(scope="session")
def compiled():
    return runtime.runtime_of(compiling.load(kernels.KERNELS))
