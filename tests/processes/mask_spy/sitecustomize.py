"""On PYTHONPATH, this has a node note each value that it puts under a mask, in MASK_SPY.

It takes them from the call that adds the masks, and so owes nothing to the privacy record.
While MASK_SPY has a file named `crash`, a node dies in place of storing a total.
"""

import json
import os
import sys
from itertools import compress
from pathlib import Path

if "node" in sys.orig_argv:
    from windmesh.ledger.contribution import Contribution
    from windmesh.ledger.masks import Masks
    from windmesh.protocol.summing.farm import Farm

    _masked, _apply, _add, _seen = Contribution.masked, Masks.apply, Farm.add, []

    def apply(masks, watts, farms, sets, purpose):
        _seen.append((watts.tolist(), [list(compress(farms, row)) for row in sets]))
        return _apply(masks, watts, farms, sets, purpose)

    def masked(contribution, batch, *rest):
        if (sent := _masked(contribution, batch, *rest)) is not None:
            keys = [(t.quantity, t.round, time) for t in batch for time in t.entries.times.tolist()]
            farm, rows = contribution.offer.farm, zip(keys, *_seen.pop(), strict=True)
            own = [(*key, watts, farms) for key, watts, farms in rows if farm in farms]
            with Path(os.environ["MASK_SPY"], f"{farm}.jsonl").open("a") as file:
                file.write(json.dumps(own) + "\n")
        return sent

    def add(farm, excerpt):
        if Path(os.environ["MASK_SPY"], "crash").exists():
            os._exit(1)
        _add(farm, excerpt)

    Contribution.masked, Masks.apply, Farm.add = masked, apply, add
