"""Live caching as a series of decisions, each with a fixed number of features and of actions."""
