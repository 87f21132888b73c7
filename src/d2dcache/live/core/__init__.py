"""What the operator knows, and the rules that every policy runs under. No clock, I/O or future.

Reports come in through `reports.apply`, a policy answers with `moves`, and orders go out through
the journal.
"""
