"""Time and peak memory of a million-run sweep of perceived-severity, written to Zarr by the command.

    python benchmarks/million_runs.py [--side 100] [--kill-after SECONDS] [OTHER FLAGS OF THE SWEEP]

With --kill-after the command is killed and started again. A sample of the store is then checked against the
same runs done in memory. It needs Linux or macOS, and takes minutes.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RANGES = {"transmission_rate": "0.06:0.1", "relax_mean": "0:1", "relax_variance": "0:0.1"}


def run(command: list[str], kill_after: float | None) -> None:
    try:
        subprocess.run(command, check=True, timeout=kill_after, stdout=subprocess.DEVNULL)
    except subprocess.TimeoutExpired:
        print(f"killed after {kill_after:g} s")
        run(command, None)


def check_a_sample(store: Path, side: int) -> None:
    import json

    import riskloop as rl

    stored = rl.open_result(store)
    sample = stored.isel(dict.fromkeys(RANGES, slice(None, None, max(side // 10, 1)))).compute()
    vary = {name: sample[name].values for name in RANGES}
    again = rl.sweep(rl.load("perceived-severity"), vary=vary, **json.loads(stored.attrs["options"]))
    if not all(again[name].equals(sample[name]) for name in again):
        sys.exit("The store differs from the same runs done in memory.")
    print(f"{again['run_status'].size:,} runs done again in memory are identical")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
    parser.add_argument("--side", type=int, default=100, help="values of each of the three parameters")
    parser.add_argument("--kill-after", type=float)
    arguments, flags = parser.parse_known_args()

    with tempfile.TemporaryDirectory() as folder:
        store, runs = Path(folder, "sweep.zarr"), arguments.side ** len(RANGES)
        command = [
            sys.executable,
            "-m",
            "riskloop",
            "sweep",
            "perceived-severity",
            "--out",
            str(store),
            *flags,
        ]
        command += [f"--vary={name}={ends}:{arguments.side}" for name, ends in RANGES.items()]
        started = time.perf_counter()
        run(command, arguments.kill_after)
        wall, used = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
        cpu, peak = used.ru_utime + used.ru_stime, used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        sizes = [path.stat().st_size for path in store.rglob("*") if path.is_file()]
        print(f"{runs:,} runs: {wall:.0f} s, {cpu:.0f} s of CPU ({1e3 * cpu / runs:.3f} ms a run)")
        print(
            f"peak memory {peak / 1e6:.0f} MB; the store is {sum(sizes) / 1e6:.1f} MB in {len(sizes):,} files"
        )
        check_a_sample(store, arguments.side)


if __name__ == "__main__":
    main()
