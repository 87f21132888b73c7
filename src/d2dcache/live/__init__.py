"""Caches that change as the day goes: one simulator, and the policies that it runs."""
