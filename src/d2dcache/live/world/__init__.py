"""The simulated world: recorded events and radios. It feeds a core, and carries out its orders."""
