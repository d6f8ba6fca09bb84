"""A class's exercises: handing out copies, and marking what comes back."""

import carechain.core.jobs.quick_start  # noqa: F401
from carechain.coursework.copies import exercise
from carechain.coursework.roster import class_seeds, write_class

__all__ = ["class_seeds", "exercise", "write_class"]
