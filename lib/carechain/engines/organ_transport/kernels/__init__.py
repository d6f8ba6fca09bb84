"""The hot loops: timing one route, ruin and recreate, and labelling.

They are plain Python that numba can also compile, with the same results either way. So they allocate nothing,
and work on tables of records that `runtime` makes: lists of objects to interpret, structured arrays to compile.
"""
