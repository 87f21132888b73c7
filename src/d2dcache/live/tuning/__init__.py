"""Choosing a policy's settings for each period, by simulating it on the periods before."""
