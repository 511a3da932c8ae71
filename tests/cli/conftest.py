from tests.model.conftest import farms, model, model_file, run  # noqa: F401
