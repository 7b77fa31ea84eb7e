"""How compile time and run time grow with the size of a model: examples/regions.py, one year, one thread."""

import time
from pathlib import Path

import riskloop as rl

EXAMPLE = Path(__file__).parents[1] / "examples" / "regions.py"


def unmixed(regions):
    """The example's epidemic without its mobility matrix, whose cost grows with the square of the regions."""
    model = rl.Model("unmixed", days=365)
    region, age = model.axis("region", range(regions)), model.axis("age", range(16))
    contacts = model.parameter("contacts", 0.7, over=(age, age.contact))
    S, E, I, R, D = model.compartments("S E I R D", over=(region, age))
    model.start(S=2e4, I=1)
    alarm = rl.remember(model.flow(I, D, rate=1e-3).sum(age) / 3.2e5, mean=14, shape=2)
    model.infection(S, E, rate=0.04 * (1 - rl.hill(alarm, half=1e-5, power=2)) * rl.mix(contacts, I / 2e4))
    model.flow(E, I, rate=1 / 3)
    model.flow(I, R, rate=1 / 6)
    model.metric("deaths", rl.final(D.sum()))
    return model


def seconds(model, **options):
    began = time.process_time()
    rl.simulate(model, **options)
    return time.process_time() - began


def main():
    rl.simulate(unmixed(1))  # the imports are no part of any figure
    cases = [(f"example, {n} regions", n, rl.load(EXAMPLE, regions=n), {}) for n in (10, 100)]
    cases += [(f"no mobility, {n} regions", n, unmixed(n), {"keep": []}) for n in (10, 100, 1000)]
    print(f"{'':28}{'states':>8}{'compile s':>11}{'run s':>9}")
    for name, regions, model, options in cases:
        first = seconds(model, **options)
        run = min(seconds(model, **options) for _ in range(3))
        print(f"{name:28}{82 * regions:8,}{first - run:11.2f}{run:9.4f}")


if __name__ == "__main__":
    main()
