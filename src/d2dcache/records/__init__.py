"""What the rows of a log mean, whatever its format. Nothing here reads a file."""
