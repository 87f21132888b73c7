"""From a history to a plan: fit it, validate it on held-out folds, and forecast its cost."""
