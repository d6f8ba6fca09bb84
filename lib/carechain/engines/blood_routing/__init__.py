"""The engine of blood routing: ruin and recreate finds plans, and branch-and-cut proves them.

The search removes nearby sites or strings of stops (Christiaens and Vanden Berghe, 2020), and puts each site back
by a dynamic programme over its stock, under simulated annealing (Kirkpatrick, Gelatt and Vecchi, 1983). It is
compiled, and has a thread of its own. The proof is the branch-and-cut of Archetti, Bertazzi, Laporte and Speranza
(2007) without a vehicle index, with each site's visits as a shortest path and with mixing cuts (Günlük and Pochet,
2001). A long horizon is also bounded in windows of days, by Lagrangian decomposition (Guignard and Kim, 1987). The
bound is valid because each model only leaves rules out, and each added row holds for every plan; and because the
windows' shares of a column's cost add up to that cost, whatever the prices.
"""
