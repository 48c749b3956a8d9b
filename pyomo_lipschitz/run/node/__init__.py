"""One subproblem as data: its bounds, pieces and partitions, and the reductions of these."""
