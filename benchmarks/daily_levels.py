"""The time to a converged posterior when the transmission rate has a level for every day, compilation included.

The data are made here: negative binomial cases of an SEIRS epidemic, whose transmission rate is a random walk.

    python benchmarks/daily_levels.py [--unknowns 300] [--seed 0]
"""

import argparse
import time

import numpy as np
import pandas as pd

import riskloop as rl

STEP, SHARE, NOISE = 0.02, 0.3, 0.1


def build() -> rl.Model:
    model = rl.Model("random-walk-seirs")
    seeds = model.parameter("seeds", 1000)
    S, E, I, R = model.compartments("S E I R")
    model.start(S=1e6 - seeds, I=seeds)
    model.infection(S, E, rate=model.parameter("beta", 0.3) * (I + 10) / 1e6)
    onsets = model.flow(E, I, rate=1 / 3)
    model.flow(I, R, rate=1 / 5)
    model.flow(R, S, rate=1 / 180)
    model.output("cases", onsets)
    model.output("cases_so_far", rl.total(onsets))
    return model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--unknowns", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    days, generator = arguments.unknowns - 2, np.random.default_rng(arguments.seed)
    truth = 0.3 * np.exp(np.cumsum(generator.normal(0, STEP, days)))
    run = rl.simulate(build(), {"beta": rl.steps(dict(enumerate(truth)))}, days=days)
    counts = generator.negative_binomial(NOISE**-2, 1 / (1 + NOISE**2 * SHARE * np.diff(run["cases_so_far"])))
    began = time.process_time()
    fit = rl.fit(
        build(),
        {"cases.share": SHARE},
        data=pd.Series(counts, pd.date_range("2021-01-01", periods=days)),
        observe="cases",
        free={"beta": (0.02, 2, "log"), "seeds": (100, 10_000, "log")},
        changing={"beta": 1},
        smooth={"beta": STEP},
        seed=arguments.seed,
        threads=1,
    )
    table = fit.estimates
    held = np.mean((table["lower"][:days] < truth) & (truth < table["upper"][:days]))
    print(
        f"{fit.summary.splitlines()[0]}\n{len(table):,} unknowns in {time.process_time() - began:.0f} s of CPU: "
        f"R-hat {table['rhat'].max():.3f}, ESS {table['ess'].min():,.0f}, {held:.1%} of the true levels in their "
        "95% intervals"
    )


if __name__ == "__main__":
    main()
