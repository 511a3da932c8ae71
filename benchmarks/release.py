"""The last release's source, from git, for the benchmarks that compare with it in one run."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

COMMIT = "7e57476"
ROOT = Path(__file__).parents[1]


@contextmanager
def release_environment() -> Iterator[dict[str, str]]:
    """Gives the environment in which Python imports that windmesh, and these benchmarks."""
    archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True, check=True)
    with TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
        parts = ("cli", "coordinator", "core", "node", "proto")
        yield os.environ | {"PYTHONPATH": os.pathsep.join(f"{folder}/{part}" for part in parts)}
