"""The search's main method: surrogate models in a trust region, with restarts."""
