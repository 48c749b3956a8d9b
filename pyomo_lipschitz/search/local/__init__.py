"""The local descent: sequential linear programming, with slopes from differences."""
