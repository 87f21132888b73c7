"""The problem, the user's game, plans and their cost: plain NumPy, no I/O."""
