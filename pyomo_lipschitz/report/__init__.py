"""Show a run to people: the live table, the summary and the plots."""
