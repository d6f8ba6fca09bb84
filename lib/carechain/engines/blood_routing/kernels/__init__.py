"""The search's kernels. They import nothing else of the engine, so that only an edit here compiles them again."""
