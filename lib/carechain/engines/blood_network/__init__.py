"""The engine behind the blood network's `fast` method.

It is the paper's MILP with binaries only where there is a choice: donors' assignments, occupied sites and
openings. A transport link costs nothing to assign, so it is usable exactly when its centre is open, and the
moves between two placements form an assignment problem, whose vertices are whole. The two models therefore
have the same plans, and the solver's bound is the problem's. Under `whole_units`, `whole_units.py` branches on
the finitely many values of each period's worst share. With those fixed the rest is a network flow with whole
data, whose matrix is totally unimodular, so its vertices are whole too (Hoffman and Kruskal, 1956).
"""
