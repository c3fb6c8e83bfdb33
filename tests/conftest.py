"""Settings that every test shares."""

import os

# Read when NumPy and PySCF load, and inherited by the commands that tests start. Test workers would
# otherwise fight over the cores, and sums in another order would change the last digits.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"
