"""From a plain problem to an outcome: presolve, the loops and the tree."""
