"""A loop over solve_ivp, restarted each day where values are held for a day."""

import numpy as np
from scipy.integrate import solve_ivp


def solver(problem, tolerance):
    shape, spans = problem.starts.shape[1:], [1] * problem.days if problem.daily else [problem.days]

    def slopes(_, flat, held):
        return problem.slopes(np, flat.reshape(shape), held).ravel()

    def one(state, varied):
        for span in spans:
            held = problem.held(np, state, varied)
            solution = solve_ivp(
                slopes,
                (0, span),
                state.ravel(),
                args=(held,),
                rtol=tolerance,
                atol=1e3 * tolerance,
                first_step=1,
            )
            state = solution.y[:, -1].reshape(shape)
        return problem.dead(state)

    return lambda runs: np.array([one(problem.starts[run], problem.varied[run]) for run in runs])
