"""Knowing a function: calling it, reading it into a graph, and enclosing it on cells."""
