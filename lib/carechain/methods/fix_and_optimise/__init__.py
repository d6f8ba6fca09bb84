"""The general search, for any `Model` that is too large to prove. `Model.solve` is the way to it.

Read `on_model` for the order of work, `search` for the loop, `neighbourhoods` for what each step frees, and
`working_plan` for the small program that a step solves.
"""

__all__: list[str] = []
