"""Proofs of the optimum, for small networks."""
