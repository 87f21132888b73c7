"""Questions that take many plans: forecasts, comparisons, day-by-day runs and sweeps."""
