"""The search's kernels. They have a package of their own, since a change to any file in it compiles them all again."""
