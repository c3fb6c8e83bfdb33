"""`python -m mradc` is the `mradc` command."""

import sys

from mradc.cli import main

if __name__ == "__main__":
    sys.exit(main())
