"""Compiles each engine's search into the cache, side by side: `make compiled`."""

from carechain.engines import compiling

KERNELS = [
    f"carechain.engines.{name}.kernels" for name in ("blood_routing", "organ_transport", "radiopharmacy")
]

if __name__ == "__main__":
    for name in KERNELS:
        compiling.load(name, wait=0)
    for name in KERNELS:
        compiling.load(name)
