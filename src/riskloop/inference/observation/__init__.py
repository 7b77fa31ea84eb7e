"""The observation model: from observed series to a likelihood.

Start with `observations`, which reads the values that match a series from a run; `checking` makes them from the user's
data. `output_kinds` tells levels from counts, and `likelihoods` holds the distributions of reported values.
`correlation` makes errors last from date to date, and `delays` spreads reports over the days after their events.
"""
