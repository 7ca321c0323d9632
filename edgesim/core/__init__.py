"""What every stage needs: array types, units, limits, seeds, compilation and options."""
