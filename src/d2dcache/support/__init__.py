"""What every layer leans on: errors, limits, units, text, arrays, compilation and progress."""
