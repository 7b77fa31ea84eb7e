"""Behaviour blocks: plain functions from expressions to expressions."""
