"""Fitting: users from their offers, and demand from requests."""
