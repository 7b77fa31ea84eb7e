"""Drawing from a posterior.

Start with `chains`, which says what a sampler takes and gives, and when it has converged. `smc` needs no
gradients: it tempers, climbs peaks by `evolution`, and runs `walkers`, whose `proposal` is a `mixture`, partly in
the coordinates of a `reparameterisation`. It checks that the draws reach the `tails`. `nuts` finds `peaks` by
`ascent`, fits a `mass_matrix` and follows `trajectories`, all its chains in `lockstep`.
`options` holds the method, the seed and the stopping rule.
"""
