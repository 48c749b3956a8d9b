"""What Pyomo's factories hand out: options in, results out."""
