"""What every package uses: errors, limits, units, money, text and arrays."""
