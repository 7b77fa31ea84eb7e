"""Do the 95% intervals of a fit cover the truth 95% of the time?

Each data set has its own true values, drawn from the priors, which makes 95% the exact target. Its counts are made
with `simulate` and NumPy, not with the fit's own observation code. With --correlated the errors are log-normal,
and follow a stationary first-order autoregression. With --counts they are Poisson around a gamma factor
whose normal score does so, by 0.7 to 0.95, and a hundred times fewer cases are reported.

    python benchmarks/fit_coverage.py [--data-sets 100] [--seed 2021] [--correlated | --counts] [--method nuts]
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import riskloop as rl

DAYS = 120
PRIORS = {
    "transmission_rate": stats.uniform(0.4, 0.4),
    "half_alarm": stats.loguniform(1000, 10_000),
    "seeds": stats.uniform(20, 180),
    "cases.share": stats.uniform(0.2, 0.6),
    "cases.noise": stats.uniform(0.05, 0.35),
}


def build() -> rl.Model:
    model = rl.Model("aware-seir", days=DAYS)
    seeds = model.parameter("seeds", 50)
    S, E, I, R = model.compartments("S E I R")
    model.start(S=1e6 - seeds, I=seeds)
    onsets = model.flow(E, I, rate=1 / 3)
    caution = rl.hill(rl.remember(onsets, mean=10), half=model.parameter("half_alarm", 3000), power=2)
    model.infection(S, E, rate=model.parameter("transmission_rate", 0.5) * (1 - caution) * I / 1e6)
    model.flow(I, R, rate=1 / 5)
    model.output("cases", onsets)
    model.output("cases_so_far", rl.total(onsets))
    return model


def reported(
    expected: np.ndarray, truth: dict[str, float], whole: bool, generator: np.random.Generator
) -> np.ndarray:
    noise, kept = truth["cases.noise"], truth.get("cases.correlation")
    if kept is None:
        return generator.negative_binomial(noise**-2, 1 / (1 + noise**2 * expected))
    errors = generator.standard_normal(DAYS)
    for day in range(1, DAYS):
        errors[day] = kept * errors[day - 1] + np.sqrt(1 - kept**2) * errors[day]
    if whole:
        return generator.poisson(
            expected * stats.gamma(noise**-2, scale=noise**2).ppf(stats.norm.cdf(errors))
        )
    return expected * np.exp(noise * errors)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2021)
    parser.add_argument("--correlated", action="store_true")
    parser.add_argument("--counts", action="store_true")
    parser.add_argument("--method", default="auto")
    arguments = parser.parse_args()
    priors = PRIORS | ({"cases.correlation": stats.uniform(0, 0.95)} if arguments.correlated else {})
    if arguments.counts:
        priors |= {"cases.share": stats.uniform(0.002, 0.006), "cases.correlation": stats.uniform(0.7, 0.25)}
    errors = "log-normal" if arguments.correlated else "negative-binomial"
    count = arguments.data_sets
    warnings.simplefilter("ignore", rl.RiskloopWarning)
    model, generator, ranks, converged = build(), np.random.default_rng(arguments.seed), [], 0
    for number in range(count):
        truth = {name: prior.rvs(random_state=generator) for name, prior in priors.items()}
        run = rl.simulate(model, {name: truth[name] for name in model.parameters})
        counts = reported(
            truth["cases.share"] * np.diff(run["cases_so_far"]), truth, arguments.counts, generator
        )
        data = pd.Series(counts, pd.date_range("2021-01-01", periods=DAYS))
        free = priors | {"half_alarm": (1000, 10_000, "log")}
        fit = rl.fit(
            model,
            data=data,
            observe="cases",
            free=free,
            errors=errors,
            method=arguments.method,
            seed=number,
            threads=1,
        )
        ranks.append({name: float((fit.posterior[name] < truth[name]).mean()) for name in truth})
        converged += fit.converged
    off_centre = (pd.DataFrame(ranks) - 0.5).abs()
    table = pd.DataFrame(
        {"in the 95% interval": (off_centre <= 0.475).mean(), "in the 50%": (off_centre <= 0.25).mean()}
    )
    table.loc["all"] = table.mean()
    print(table.to_string(float_format="{:.1%}".format))
    low, high = stats.binom.interval(0.95, count, 0.95)
    print(f"An exact method covers a parameter {low:.0f} to {high:.0f} times of {count}, 19 times in 20.")
    print(f"{converged} of {count} fits converged; {time.process_time():.0f} s of CPU.")


if __name__ == "__main__":
    main()
