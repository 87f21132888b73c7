"""The event simulator: the rules that every policy runs under."""
