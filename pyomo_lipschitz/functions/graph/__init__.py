"""A function as a graph of operations, each of which says once how it is enclosed.

A signal is one number in the graph. Arrays hold one point or box in their last axis.
"""
