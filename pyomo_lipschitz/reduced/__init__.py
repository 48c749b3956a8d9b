"""The whole problem as one graph of its few free variables."""
