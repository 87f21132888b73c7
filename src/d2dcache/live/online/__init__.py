"""The core and a policy for real devices: one event at a time, by label, with nothing trusted.

This interface is private, and may change.
"""
