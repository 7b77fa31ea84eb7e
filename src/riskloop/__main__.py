"""The `riskloop` command, which `python -m riskloop` runs too. It tunes the process, which a library must not."""

import gc
import os
import sys


def command() -> int:
    # The kernels use every core; idle BLAS threads would spin beside them and slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing pandas and xarray makes many objects and no garbage.
    gc.set_threshold(100_000)
    if _is_a_plain_run(sys.argv[1:]):
        # Wherever dask is installed xarray imports it, which takes longer than the run.
        sys.modules["dask"] = None  # type: ignore[assignment]
    try:
        from riskloop.cli import main

        return main()
    except KeyboardInterrupt:
        return 130
    finally:
        gc.freeze()  # spares the last collection


def _is_a_plain_run(arguments: list[str]) -> bool:
    """With no store, no cluster and no code of the user's."""
    signs = (".zarr", "--scheduler", ".py")
    return arguments[:1] == ["run"] and not any(sign in text.lower() for text in arguments for sign in signs)


if __name__ == "__main__":
    sys.exit(command())
