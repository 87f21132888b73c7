"""The default search: rounds of best responses, then annealing."""
