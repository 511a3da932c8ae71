from tests.model.conftest import farms, model  # noqa: F401
