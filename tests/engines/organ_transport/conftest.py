import pytest

from carechain.engines import compiling
from carechain.engines.organ_transport import runtime


@pytest.fixture(scope="session")
def compiled():
    compiling.load("carechain.engines.organ_transport.kernels.compiled")
    return runtime.quickest()
