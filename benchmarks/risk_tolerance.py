"""The Figure 3 grid of risk-tolerance, beside the same equations under SciPy's solve_ivp, on one thread.

Each side runs at the loosest tolerance that keeps the epidemic size within 1e-5 of a converged solution.
SciPy gets the form that suits it best (log I, plain floats) and the fastest of its methods, on a sample of
the grid.
"""

import math
import time

import numpy as np
from scipy.integrate import solve_ivp

import riskloop as rl

ACCURACY = 1e-5
TOLERANCES = (1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 3e-8, 1e-8, 1e-9)
AXIS = np.linspace(0, 1, 51)
SAMPLE = np.random.default_rng(1).integers(len(AXIS), size=(60, 2))


def scipy_size(averse, effectiveness, method, tolerance):
    def change(_, state):
        s1, s2, p1, p2, log_infected = state.tolist()
        infected, leak = math.exp(min(log_infected, 0)), 2 * (1 - effectiveness)
        adopt1, adopt2 = 100 * infected * s1 - 0.1 * p1, infected * s2 - 0.1 * p2
        return (
            -2 * infected * s1 - adopt1,
            -2 * infected * s2 - adopt2,
            adopt1 - leak * infected * p1,
            adopt2 - leak * infected * p2,
            2 * (s1 + s2) + leak * (p1 + p2) - 1,
        )

    start = [averse * (1 - 1e-8), (1 - averse) * (1 - 1e-8), 0, 0, math.log(1e-8)]
    solved = solve_ivp(change, (0, 10_000), start, method=method, rtol=tolerance, atol=tolerance * 1e-3)
    return 1 - solved.y[:4, -1].sum()


def scipy_sample(method, tolerance):
    return np.array([scipy_size(*AXIS[point], method, tolerance) for point in SAMPLE])


def at_equal_accuracy(name, solve, exact):
    """CPU seconds per run."""
    for tolerance in TOLERANCES:
        with np.errstate(all="ignore"):
            error = np.abs(solve(tolerance) - exact).max()
        if error <= ACCURACY:
            seconds = min(timed(solve, tolerance) for _ in range(3)) / exact.size
            print(f"{name:14} tolerance {tolerance:.0e}  error {error:.1e}  {1e3 * seconds:8.3f} ms a run")
            return seconds
    raise SystemExit(f"{name} never came within {ACCURACY}.")


def timed(action, *arguments):
    start = time.process_time()
    action(*arguments)
    return time.process_time() - start


def main():
    model = rl.load("risk-tolerance")

    def grid(tolerance):
        vary = {"averse_share": AXIS, "effectiveness": AXIS}
        return rl.sweep(model, vary=vary, tolerance=tolerance, threads=1)["epidemic_size"].values

    exact, exact_sample = grid(1e-10), scipy_sample("LSODA", 1e-11)
    print(f"The converged solutions differ by {np.abs(exact[tuple(SAMPLE.T)] - exact_sample).max():.1e}.")
    ours = at_equal_accuracy("riskloop", grid, exact)
    usual = min(timed(grid, None) for _ in range(3)) / exact.size
    theirs = min(
        at_equal_accuracy(
            f"SciPy {method}", lambda tolerance, m=method: scipy_sample(m, tolerance), exact_sample
        )
        for method in ("LSODA", "RK45")
    )
    print(f"riskloop is {theirs / ours:.0f} times faster per run ({theirs / usual:.0f} by default).")


if __name__ == "__main__":
    main()
