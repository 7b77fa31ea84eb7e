"""Plots, reports and the explorer."""
