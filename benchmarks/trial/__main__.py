"""`python -m benchmarks.trial`."""

import sys

from benchmarks.trial.command import main

sys.exit(main())
