"""The ready-made models, written in the public language alone."""
