"""The search that needs no constant: surrogates in a trust region, with restarts."""
