"""What fits, forecasts and comparisons are made of."""
