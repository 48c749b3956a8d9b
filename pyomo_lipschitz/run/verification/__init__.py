"""Decide by evaluation whether a point is a solution."""
