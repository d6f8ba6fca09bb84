"""How the kernels behind the one entry point are compiled."""

from numba.extending import register_jitable

# The kernels allocate nothing and never divide by zero, so they need neither reference counts nor checks.
OPTIONS = {"_nrt": False, "error_model": "numpy"}

# Unlike `njit`, this makes no wrapper for Python and no copy per constant argument, which halves the compiling.
inner = register_jitable(no_cfunc_wrapper=True, **OPTIONS)
