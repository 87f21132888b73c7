"""Whether a request should go on waiting: for a holder, or for a cheaper network."""
