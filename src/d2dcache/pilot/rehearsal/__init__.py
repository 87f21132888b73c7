"""The real service and its state, on a virtual clock, with a simulated agent for each device."""
