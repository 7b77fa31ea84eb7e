"""The `riskloop` command, which `python -m riskloop` runs too."""

import os
import sys


def command() -> int:
    # The kernels use every core; idle BLAS threads would spin beside them and slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        from riskloop.cli import main

        return main()
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(command())
