"""Epidemic models in which people react to the epidemic."""
