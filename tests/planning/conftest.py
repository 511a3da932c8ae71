from tests.model.conftest import farms  # noqa: F401
from tests.planning.totals import timed_model  # noqa: F401
