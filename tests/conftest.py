"""Settings that every test shares."""

import os

import pytest

# Read when NumPy and PySCF load, and inherited by the commands that tests start. Test workers would
# otherwise fight over the cores, and sums in another order would change the last digits.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"


@pytest.fixture(scope="session", autouse=True)
def kernel_cache(tmp_path_factory):
    """No test, and no command that one starts, touches the user's cache."""
    os.environ["MRADC_CACHE"] = str(tmp_path_factory.mktemp("cache"))
