"""The search for good points that needs no constant: surrogates in a trust region, with restarts."""
