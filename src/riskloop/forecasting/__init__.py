"""What follows from a fit: forecasts, what-ifs, back-tests, scores and the comparison of models.

Start with `predicting`, for which `what_ifs` changes settings from a day on; `forecasts` holds the result.
`backtesting` refits on what was known at some `origins`, and its `scoring` applies `scores`; `backtests` holds the
result. `comparison` ranks models by those and by WAIC.
"""
