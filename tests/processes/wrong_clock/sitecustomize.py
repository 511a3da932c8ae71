"""On PYTHONPATH, this moves Python's clock as shift.c moves that of TLS."""

import os
import time
from pathlib import Path

_real, _shift = time.time, Path(os.environ["CLOCK_SHIFT"])
time.time = lambda: _real() + int(_shift.read_text())
