"""Readers that turn tables, splines and trained models into graphs."""
