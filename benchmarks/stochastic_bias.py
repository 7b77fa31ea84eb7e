"""The bias of stochastic runs by step, for an SIR model with R0 = 2, against exact values.

    python benchmarks/stochastic_bias.py [--recovery 0.25] [--runs 40000]

Extinction is from one case (exactly 1/R0). Final size, peak and its day are of one run so large that chance
plays no part, against the solver's.
"""

import argparse

import riskloop as rl

STEPS = (1, 0.5, 0.25, 0.1, 0.05, 0.02, 0.01)
PEOPLE = 1e12


def sir(recovery: float) -> rl.Model:
    model = rl.Model("sir", days=round(50 / recovery))
    S, I, R = model.compartments("S I R")
    seeds = model.parameter("seeds", 1)
    model.start(S=PEOPLE - seeds, I=seeds)
    model.infection(S, I, rate=2 * recovery * I / PEOPLE)
    model.flow(I, R, rate=recovery)
    model.metric("left", rl.final(I))
    model.metric("final_size", rl.final(R))
    model.metric("peak", rl.peak(I, between_days=True))
    model.metric("peak_day", rl.peak_day(I, between_days=True))
    return model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--recovery", type=float, default=0.25, help="per day")
    parser.add_argument("--runs", type=int, default=40_000)
    arguments = parser.parse_args()

    model, many = sir(arguments.recovery), {"seeds": PEOPLE / 1e4}
    exact = rl.simulate(model, many, keep=())
    print("| step | extinction (exact: 0.5) | final size | peak | day of the peak |\n|---|---|---|---|---|")
    for step in STEPS:
        options = {"stochastic": True, "seed": 1, "step": step, "keep": ()}
        # By ten mean infectious periods, all but 0.00003 of the outbreaks that die out have done so.
        early = rl.simulate(model, runs=arguments.runs, days=round(10 / arguments.recovery), **options)
        extinct = rl.probability(early, "left == 0")
        large = rl.simulate(model, many, **options).isel(run=0)
        errors = [
            f"{float(large[name] / exact[name]) - 1:+.1%}" for name in ("final_size", "peak", "peak_day")
        ]
        margin = float(extinct["upper"] - extinct["lower"]) / 2
        print(f"| {step} | {float(extinct['probability']):.3f} ± {margin:.3f} | {' | '.join(errors)} |")


if __name__ == "__main__":
    main()
