"""What a black box's values, and what is known of it, prove about the cells around them.

Arrays of points and boxes hold one point or box a column, and one axis a line.
"""
