"""Lower bounds on cost that hold at any size."""
