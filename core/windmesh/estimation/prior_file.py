"""The file that `--prior` names: an earlier model, or the paper's hyperparameters."""

import json
from pathlib import Path

import numpy as np

from windmesh.base.errors import InputError
from windmesh.estimation.prior import Prior
from windmesh.model.fitted import Model, load

PRIOR_FORMAT = "windmesh-prior/1"
_HYPERPARAMETERS = ("v", "lambda", "tau", "alpha", "sigma")  # in the order of Prior's fields


def read_prior(path: Path) -> Model | Prior:
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"can't read the prior {path}: {error.strerror}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"the prior {path} is not JSON: {error}") from error
    if not isinstance(document, dict) or "weights" in document:
        return load(path)
    if document.get("format") != PRIOR_FORMAT:
        raise InputError(
            f"{path} has the format {document.get('format')!r}: give a model file, or "
            f"hyperparameters with the format {PRIOR_FORMAT!r}. A later one needs a newer windmesh"
        )
    if missing := [name for name in _HYPERPARAMETERS if name not in document]:
        raise InputError(f"{path} lacks the hyperparameters {', '.join(missing)}")
    try:
        return Prior(*(np.array(document[name], dtype=float) for name in _HYPERPARAMETERS))
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path} holds no valid hyperparameters: {error}") from error
