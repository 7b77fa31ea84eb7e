"""Particle filters: following an outbreak through a model that drifts or is stochastic.

`tracks` holds the result, with its `irregularities`. A `problem` says what is filtered and on which days the runs
pause. `particles` moves a cloud of runs to such a day, `reading` finds what they expect, and `errors` weighs that.
`bootstrap` is the filter's loop, with `resampling`, `rejuvenation` and a look at the `families` between its steps.
`bands` goes over that loop again for what is costly, and `storage` saves it. A stochastic fit is `particle_mcmc`, which
runs `ensembles` of filters side by side.
"""
