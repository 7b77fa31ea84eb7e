"""Axes, expressions, the model and its checks. No numerics."""
