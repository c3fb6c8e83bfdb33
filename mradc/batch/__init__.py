"""Many jobs at once: independent ones in a batch, or one molecule along a path in a scan."""

from mradc.batch.batches import run_batch
from mradc.batch.scans import scan

__all__ = ["run_batch", "scan"]
