"""What users store: plans and sweeps, each with a format number."""
