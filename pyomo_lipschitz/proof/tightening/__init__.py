"""Techniques that propose tighter bounds, for variables and for pieces."""
