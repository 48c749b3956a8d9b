"""Seeded data that several jobs use."""

import numpy as np


def prices(hours, seed):
    """Day-ahead prices in EUR/MWh, with a morning and an evening peak."""
    rng, t = np.random.default_rng(seed), np.arange(hours)
    day = 25 * np.exp(-((((t % 24) - 8) / 2.5) ** 2)) + 40 * np.exp(-((((t % 24) - 19) / 2.5) ** 2))
    return 50 + day + 10 * np.sin(2 * np.pi * t / 168) + rng.normal(0, 5, hours)


def network(x, y, layers, activation, seed):
    from sklearn.neural_network import MLPRegressor
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    keywords = {"activation": activation, "solver": "lbfgs", "max_iter": 400, "random_state": seed}
    return make_pipeline(StandardScaler(), MLPRegressor(hidden_layer_sizes=layers, **keywords)).fit(
        x, y
    )
