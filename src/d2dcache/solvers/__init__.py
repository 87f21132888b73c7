"""Strategies that turn a problem into a plan, and the bounds that judge them."""
