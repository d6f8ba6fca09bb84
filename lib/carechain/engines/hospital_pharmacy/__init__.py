"""The engine behind the `fast` method: Lagrangian decomposition by drug, with branch-and-cut for each drug.

Only the staff's hours and the two totals, cost and shortage, tie the drugs together. Column generation on the
drugs' LPs (Dantzig and Wolfe 1960) puts prices on these, and each drug is then a lot-sizing problem of its
own. The (l, S) inequalities of Barany, Van Roy and Wolsey (1984), in the Wagner-Whitin form of Pochet and
Wolsey (1994) and lifted here for short lives, safety stock, packs and the cover rule, make its LP almost
whole. The search dives in that LP and improves the plan by fix-and-optimise (Helber and Sahling 2010); the
proof branches on the same LP. The bound is valid at any prices (Geoffrion 1974): an hour's price is never
above overtime pay, so each drug's bound, summed and less the worth of the spare hours, is a line that no
plan's cost and shortage lie below. Where prices leave a gap, as with few drugs and dear overtime, one MILP
with the same cuts closes it. Work is counted in LPs and not in seconds, so a proven plan is the same on every
run.

Under the purchasing rules, `purchasing` prices further limits in the same way, and starts the general search.
"""
