"""A sweep of risk-memory, beside the same equations under SciPy's solve_ivp, on one thread.

SciPy has no delays, so it gets the cheapest faithful form: the memories as Erlang chains, and the delayed
ones read from the solution so far, 14 days at a time. Each side runs at the loosest tolerance that keeps ICU
occupancy within 1e-4 of its own converged solution, relative to the peak.
"""

import time

import numpy as np
from scipy.integrate import solve_ivp

import riskloop as rl

ACCURACY = 1e-4
TOLERANCES = (1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 1e-7)
RATES = np.linspace(0.4, 0.6, 512)
SAMPLE = slice(None, None, 255)
STATES = (
    *("susceptible", "waned_natural", "waned_vaccinated"),
    *("exposed", "exposed_natural", "exposed_vaccinated"),
    *("infectious", "infectious_natural", "infectious_vaccinated"),
    *("icu_unvaccinated", "icu_vaccinated", "recovered", "recovered_vaccinated", "dead", "dead_vaccinated"),
    *("vaccinated", "first_dose_count", "booster_count"),
)
STRETCH = 14


class SciPyModel:
    """Scenario 3 at the default values, written out in NumPy."""

    def __init__(self, model):
        self.values = {name: parameter.default for name, parameter in model.parameters.items()}
        self.people = 1e6 * self.values["population_share"]
        self.contacts = np.stack([self.values[f"{layer}_contacts"] for layer in model.axes["layer"].labels])
        first = rl.simulate(model).isel(day=0)
        self.start = np.concatenate([*(first[name].values for name in STATES), [first["icu"].sum()] * 10])

    def change(self, day, state, beta, past):
        p, groups, chains = self.values, state[:-10].reshape(18, 6), state[-10:]
        at_risk, exposed, infectious, icu, recovered = (
            groups[a:b] for a, b in ((0, 3), (3, 6), (6, 9), (9, 11), (11, 13))
        )
        vaccinated, firsts, boosters = groups[15:]

        lifted = min(1, max(0, (day - 166) / 28))
        relaxed, cautious = (
            t[2] + lifted * (t[0] - t[2]) for t in (p["contact_relaxed"], p["contact_cautious"])
        )
        levels = cautious + (relaxed - cautious) * 10 * np.logaddexp(0, (35 - chains[3]) / 10) / 35
        levels[0] *= levels[1:].sum() / 3
        season = 1 + 0.267 * np.cos(2 * np.pi * (day + 240) / 360)
        infections = at_risk * (
            beta * season * levels @ (self.contacts @ (infectious.sum(0) / self.people + 1e-6))
        )

        def uptake(dose, risk, covered):
            base = p[f"{dose}_base"]
            willing = base - (1 - p[f"{dose}_refusal"] - base) * np.expm1(-0.02 * risk)
            return 0.01 * np.logaddexp(0, (willing - covered) / 0.01) / (7 * (1 - covered))

        first_rate = uptake("first_dose", past(day - 42), firsts / self.people)
        doses = at_risk * [first_rate, first_rate, uptake("booster", past(day - 14), boosters / firsts)]
        severe = np.array([infectious[0] + 0.2 * infectious[1], 0.2 * infectious[2]])
        worsening = p["icu_admission_rate"] + p["death_rate"]

        change = np.empty_like(state)
        by_group = change[:-10].reshape(18, 6)
        by_group[0:3] = -infections - doses
        by_group[1:3] += recovered / 225
        by_group[2] += vaccinated / 225
        by_group[3:6] = infections - 0.25 * exposed
        by_group[6:9] = 0.25 * exposed - infectious * (p["recovery_rate"] + worsening * [[1], [0.2], [0.2]])
        by_group[9:11] = (
            p["icu_admission_rate"] * severe - (p["icu_recovery_rate"] + p["icu_death_rate"]) * icu
        )
        by_group[11:13] = p["recovery_rate"] * infectious[1:] + p["icu_recovery_rate"] * icu - recovered / 225
        by_group[11] += p["recovery_rate"] * infectious[0]
        by_group[13:15] = p["death_rate"] * severe + p["icu_death_rate"] * icu
        by_group[15:] = doses.sum(0) - vaccinated / 225, doses[0] + doses[1], doses[2]
        inputs = np.concatenate([[icu.sum()], chains[:-1]])
        inputs[4] = inputs[0]
        change[-10:] = (inputs - chains) * ([0.7] * 4 + [0.4] * 6)
        return change

    def occupancy(self, beta, method, tolerance):
        pieces, state, daily = [], self.start, []

        def past(day):
            return (
                self.start[-1]
                if day <= 0 or not pieces
                else pieces[min(int(day // STRETCH), len(pieces) - 1)](day)[-1]
            )

        for first in range(0, 360, STRETCH):
            last = min(first + STRETCH, 360)
            options = {"method": method, "rtol": tolerance, "atol": tolerance, "dense_output": True}
            solved = solve_ivp(self.change, (first, last), state, args=(beta, past), **options)
            pieces.append(solved.sol)
            state = solved.y[:, -1]
            daily.append(solved.sol(np.arange(first, last) + 1)[54:66].sum(0))
        return np.concatenate(daily)

    def sweep(self, method, tolerance):
        return np.array([self.occupancy(beta, method, tolerance) for beta in RATES[SAMPLE]])


def distance(found, exact):
    return (np.abs(found - exact).max(1) / exact.max(1)).max()


def cost(name, solve, exact):
    """CPU seconds per run, at the loosest tolerance that is accurate enough."""
    tolerance = next(tolerance for tolerance in TOLERANCES if distance(solve(tolerance), exact) <= ACCURACY)
    seconds = []
    for _ in range(3):
        start = time.process_time()
        found = solve(tolerance)
        seconds.append((time.process_time() - start) / len(found))
    error = distance(found, exact)
    print(f"{name:14} tolerance {tolerance:.0e}  error {error:.1e}  {1e3 * min(seconds):8.3f} ms a run")
    return min(seconds)


def main():
    model = rl.load("risk-memory")
    plain = SciPyModel(model)

    def sweep(tolerance, every=None):
        options = {"keep": ["icu"], "by": [], "tolerance": tolerance, "every": every, "threads": 1}
        runs = rl.sweep(model, vary={"transmission_rate": RATES}, **options)
        return runs["icu"].sel(day=range(1, 361)).values

    # Finer reports also record the past more finely.
    exact, plain_exact = sweep(1e-10, every=0.25), plain.sweep("DOP853", 1e-10)
    print(
        f"Cut kernels and uncut chains, both converged, differ by {distance(exact[SAMPLE], plain_exact):.1e}."
    )
    ours = cost("riskloop", sweep, exact)
    theirs = min(
        cost(f"SciPy {method}", lambda tolerance, m=method: plain.sweep(m, tolerance), plain_exact)
        for method in ("RK45", "RK23", "LSODA")
    )
    print(f"riskloop is {theirs / ours:.0f} times faster per run.")


if __name__ == "__main__":
    main()
