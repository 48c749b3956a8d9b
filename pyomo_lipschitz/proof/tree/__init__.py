"""Proofs: spatial branch and bound with its list of techniques, and the paper's algorithm."""
