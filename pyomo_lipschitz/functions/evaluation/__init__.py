"""Calling users' functions: checks, memory, the budget, the store and workers."""
