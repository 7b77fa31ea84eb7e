"""The figures and tables of each paper."""
