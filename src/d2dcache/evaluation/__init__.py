"""What a given plan costs: under the model, on real requests, and with users who misreport."""
