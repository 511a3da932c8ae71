"""Which turbine each row is of. The members of an ensemble are told apart in the same way.

Each turbine has a key, a hash of its name. A row that stands for several has the sum of their
keys, so a time is complete when its rows' keys add up to those of the whole farm.
"""

import hashlib
import itertools

import numpy as np

from windmesh.base.arrays import Flags, Integers
from windmesh.readings.errors import setting
from windmesh.readings.findings import Findings
from windmesh.readings.guess.extract import Extract
from windmesh.readings.guess.layout import sums_files
from windmesh.readings.source import Source
from windmesh.readings.vocabulary import TOTAL, is_member, words

NOT_A_TURBINE = 0
_WHOLE_FARM = TOTAL | {"wind", "farm", "windfarm", "park", "windpark", "plant", "site", "grand"}


def turbine_key(name: str) -> int:
    digest = hashlib.blake2b(" ".join(name.casefold().split()).encode(), digest_size=6).digest()
    return int.from_bytes(digest) + 1


def turbine_keys(extract: Extract, source: Source) -> tuple[Integers | None, dict[int, str]]:
    """Each row's key if rows are added up, and the names by key. A total is NOT_A_TURBINE."""
    if sums_files(extract.header, source):
        key = turbine_key(extract.header.file)
        return np.full(len(extract.clock.read), key), {}
    if not extract.layout.turbine:
        return None, {}
    columns = (extract.cells[i].cells() for i in extract.layout.turbine)
    names = [" ".join(row) for row in zip(*columns, strict=True)]
    keys = {
        name: NOT_A_TURBINE if set(words(name)) <= _WHOLE_FARM else turbine_key(name)
        for name in set(names)
    }
    of_rows = np.fromiter(map(keys.__getitem__, names), np.int64, len(names))
    return of_rows, {key: name.strip() for name, key in keys.items()}


def farm_turbines(
    extract: Extract,
    role: str,
    has_value: list[Flags],
    keys: Integers | None,
    names: dict[int, str],
) -> tuple[frozenset[int], list[str]]:
    """The keys of a series' turbines, and the names of those that have no reading at all.

    has_value: for each of its columns, and for the same rows as `keys`.
    """
    if role in extract.layout.summed:
        labels = [extract.header.label(i) for i in extract.layout.series[role]]
        silent = [name for name, own in zip(labels, has_value, strict=True) if not own.any()]
        return frozenset(map(turbine_key, labels)), silent
    if keys is None:
        return frozenset(), []
    farm, heard = (frozenset(np.unique(own).tolist()) for own in (keys, keys[has_value[0]]))
    return farm, sorted(names[key] for key in farm - heard) if heard else []


def ensemble_members(extract: Extract, timed: Flags, findings: Findings) -> tuple[str, ...]:
    """The names of the members, if the forecast is an ensemble."""
    layout, names = extract.layout, set()
    if layout.member is not None:
        names = set(itertools.compress(extract.cells[layout.member].cells(), timed))
    elif "forecast" in layout.summed:
        headers = {extract.header.names[i] for i in layout.series["forecast"]}
        names = headers if all(map(is_member, headers)) else set()
    if len(names) > 1:
        findings.warn(
            "`forecast` is an ensemble, and the mean of its members was used. To use one of them, "
            f"pick it with {setting('forecast' if layout.member is None else 'where')}."
        )
    return tuple(sorted({name.strip() for name in names}))
