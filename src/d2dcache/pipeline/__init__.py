"""What every study is made of: fit a plan, evaluate it, and forecast from held-out folds."""
