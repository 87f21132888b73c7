"""A lower bound on the cost of every policy that pushes nothing."""
