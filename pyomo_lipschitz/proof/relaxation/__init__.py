"""The relaxation of a node: writing and solving it, and the cuts and splits that refine it."""
