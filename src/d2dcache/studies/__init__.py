"""One module per command, each a short loop around the pipeline."""
