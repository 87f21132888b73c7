"""Caches that change as the day goes: one core, the worlds that feed it, and its policies."""
