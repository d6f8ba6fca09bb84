"""The engine of organ transport: ruin and recreate finds plans, and set partitioning proves them.

The search removes strings of stops and inserts their orders again under simulated annealing (Christiaens and
Vanden Berghe, 2020), on a thread of its own. The proof chooses a set of orders for each ambulance. Labelling bounds
the cost of a set from below, and only the sets that are chosen are timed exactly. A small day lists every set. With
narrow windows they come from branch and price, with the ride-time labels of Gschwind and Irnich (2015) and the
subset-row cuts of Jepsen, Petersen, Spoorendonk and Pisinger (2008). With wide windows, column generation bounds
ever more of the hardest orders, and at last the sets within the gap are listed (Baldacci, Christofides and Mingozzi,
2008). The bound is valid because no label overprices a route; because at any prices a plan costs at least their sum
plus, for each ambulance, the least reduced cost that an exact labelling finds; and because dropping orders from a
plan, on a day loosened to allow it, never makes it dearer.
"""
