"""Readers that turn tables, splines and trained models into graphs."""

from .released import register_old_names

register_old_names()
