"""From the problem as it was read to the one that is solved."""
