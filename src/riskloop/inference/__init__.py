"""Bayesian inference: from data to a posterior.

Start with `fitting`. `building` checks its arguments and makes a `problem`, whose log density over `coordinates`
is `posterior`. `observation` ties data to a likelihood, whose derivatives are in `slopes`. `sampling` picks one of
the `samplers`, and `diagnostics` judges the draws.
`fits` holds the result. `storage` writes and reads it, with the keys that `schema` spells out.
`tracking` follows an outbreak with the particle filters of `filtering`, in one place or in many `places`.
"""
