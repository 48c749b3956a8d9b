"""The relaxation of a node: how it is written and solved, and the cuts and splits that refine it."""
