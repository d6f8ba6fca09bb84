"""What a study is: its case, model, result and claims, and the one way to solve it.

The public names are those that `carechain` itself exports. These modules are internal.
"""
