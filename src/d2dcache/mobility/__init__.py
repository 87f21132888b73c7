"""Who meets whom: traces, estimators, replay and generators."""
