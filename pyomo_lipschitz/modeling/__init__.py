"""The components that users meet, and reading a Pyomo model into a plain problem."""
