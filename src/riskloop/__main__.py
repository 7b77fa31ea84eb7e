"""`python -m riskloop` is the `riskloop` command."""

import sys

from riskloop.cli import main

sys.exit(main())
