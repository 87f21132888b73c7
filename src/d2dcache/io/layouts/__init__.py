"""A module for each layout, which says how well a file fits it, and reads it."""
