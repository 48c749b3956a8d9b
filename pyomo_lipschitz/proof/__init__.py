"""Proving: presolve, the relaxation, its tightening, heuristics, and the tree over them."""
