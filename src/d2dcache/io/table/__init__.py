"""Any file or data frame, to typed columns."""
