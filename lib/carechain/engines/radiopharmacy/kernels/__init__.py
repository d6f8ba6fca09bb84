"""The search's kernels. They have a package of their own, since a change to any file in it compiles them all again."""

from carechain.engines.radiopharmacy.kernels.pricing import trade
from carechain.engines.radiopharmacy.kernels.tempering import record_doses, temper

KERNELS = __name__
ENTRY_POINTS = (temper, record_doses, trade)
