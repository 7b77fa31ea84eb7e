"""diffrax under jit and vmap, in 64 bits, in batches small enough to stay in the cache."""

import os
from typing import ClassVar

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)


class RungeKutta4(diffrax.AbstractERK):
    """diffrax has no classical RK4, but takes its tableau."""

    tableau: ClassVar = diffrax.ButcherTableau(
        a_lower=(np.array([0.5]), np.array([0, 0.5]), np.array([0, 0, 1.0])),
        b_sol=np.array([1, 2, 2, 1]) / 6,
        b_error=np.zeros(4),
        c=np.array([0.5, 0.5, 1.0]),
    )
    interpolation_cls: ClassVar = diffrax.ThirdOrderHermitePolynomialInterpolation.from_k

    def order(self, terms):
        return 4


def solver(problem, tolerance, batch):
    """RK4 at one step a day if `tolerance` is None, else Tsit5."""
    term = diffrax.ODETerm(lambda _, state, held: problem.slopes(jnp, state, held))
    method, controller = RungeKutta4(), diffrax.ConstantStepSize()
    if tolerance:
        method, controller = diffrax.Tsit5(), diffrax.PIDController(rtol=tolerance, atol=1e3 * tolerance)
    span, spans = (1.0, problem.days) if problem.daily else (float(problem.days), 1)

    def one(run):
        def advance(state, _):
            held = problem.held(jnp, state, run[1])
            solution = diffrax.diffeqsolve(
                term,
                method,
                0.0,
                span,
                1.0,
                state,
                held,
                stepsize_controller=controller,
                adjoint=diffrax.ForwardMode(),
                throw=False,
            )
            return solution.ys[0], None

        return problem.dead(jax.lax.scan(advance, run[0], length=spans)[0])

    compiled = jax.jit(lambda runs: jax.lax.map(one, runs, batch_size=batch))
    return lambda runs: np.asarray(compiled((problem.starts[runs], problem.varied[runs])))
