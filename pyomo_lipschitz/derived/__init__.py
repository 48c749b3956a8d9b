"""Functions whose slopes and curvature follow from their coefficients: tables, splines, models."""
