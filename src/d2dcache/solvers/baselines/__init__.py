"""The rivals that our plan is set beside."""
