"""What every study shares: tables in and out, the solver adapter, results, claims and sweeps.

The public names are those that `carechain` itself exports. These modules are internal.
"""
