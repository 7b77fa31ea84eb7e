"""A Sobol study of ten parameters of perceived-severity, from loading the model to the indices.

python benchmarks/sensitivity.py [--samples 1024] [--threads N]
"""

import argparse
import time

import riskloop as rl

FREE = {
    "transmission_rate": (0.06, 0.1),
    "daily_doses": (0.001, 0.005),
    "efficacy_infection": (0.5, 0.9),
    "initial_recovered": (0.05, 0.2),
    "relax_mean": (0.15, 0.9),
    "relax_variance": (0, 0.1),
    "relax_slope": (5, 20),
    "comply_mean": (0.25, 1),
    "comply_variance": (0, 0.1),
    "comply_slope": (2, 10),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1024)
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()

    wall, cpu = time.perf_counter(), time.process_time()
    result = rl.sensitivity(rl.load("perceived-severity"), free=FREE, **vars(arguments))
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu

    print(result["total"].to_pandas().T.round(3))
    print(f"{result.attrs['runs']:,} runs: {wall:.1f} s ({cpu:.1f} s of CPU), with imports and compiling")


if __name__ == "__main__":
    main()
