"""One module per command, each a short loop around planning or operation."""
