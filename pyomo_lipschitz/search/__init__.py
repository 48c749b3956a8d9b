"""From a plain problem to an outcome: the loops, bound tightening and incumbents."""
