"""Schedules, trained models and library functions, each beside its modeler's other way."""
