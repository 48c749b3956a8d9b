"""Interval arithmetic, and the elementary functions with the facts that bound them."""
