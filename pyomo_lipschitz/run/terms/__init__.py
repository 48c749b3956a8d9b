"""Columns that equal a function of one or two others: formulas, and tabulated black boxes.

They need no pieces. Their bounds and cuts follow from the node's ranges, for a whole group at once.
"""
