import importlib
import subprocess
import sys

import pytest

from windmesh.aliases import MOVED, RENAMED


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_offers_the_very_objects_of_the_new(old):
    before, now = importlib.import_module(old), importlib.import_module(MOVED[old])
    own = {
        name: value
        for name, value in vars(now).items()
        if getattr(value, "__module__", None) == now.__name__ and not name.startswith("_")
    }
    assert before is now or own
    assert all(getattr(before, name) is value for name, value in own.items())


@pytest.mark.parametrize("path", RENAMED)
def test_old_names_resolve_and_others_do_not(path):
    module = importlib.import_module(path)
    assert all(getattr(module, name) is not None for name in RENAMED[path])
    assert not hasattr(module, "never_there")


@pytest.mark.parametrize(
    "program",
    [
        "import windmesh; windmesh.prior.Prior, windmesh.model.Model, windmesh.errors.InputError",
        "from windmesh.model import *; Provenance",
        "from windmesh import masks; masks.to_watts",
        "import windmesh_cli.provision as p; p.create_cluster",
        "import windmesh.model.distribution",
        "import sys, windmesh_cli.main; assert 'numpy' not in sys.modules",
    ],
)
def test_a_fresh_interpreter(program):
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
