"""Whether a request should go on waiting, by its chance to meet a holder."""
