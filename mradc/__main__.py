"""`python -m mradc` is the `mradc` command."""

import sys

if __name__ == "__main__":
    # Python puts the working folder first, where a file beside a job could stand in for a library.
    if not sys.flags.safe_path:
        del sys.path[0]
    from mradc.cli import main

    sys.exit(main())
