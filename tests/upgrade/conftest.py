import shutil

import pytest


@pytest.fixture
def files(request, tmp_path):
    """A copy of the test module's RELEASE, because opening a state folder may migrate it."""
    return shutil.copytree(request.module.RELEASE, tmp_path / "release")
