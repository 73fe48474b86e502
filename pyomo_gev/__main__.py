"""`python -m pyomo_gev`."""

import sys

from .cli import main

sys.exit(main())
