import sys
from pathlib import Path

# The studies are not installed. Appended, so that the installed mradc still comes before the bare folder.
sys.path.append(str(Path(__file__).resolve().parents[2]))
