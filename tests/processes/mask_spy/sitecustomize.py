"""On PYTHONPATH, this has a node note each value that it puts under a mask, in MASK_SPY.

It takes them, less stand-ins, from the call that adds the masks, and so owes nothing to the privacy
record. While MASK_SPY has a file named `crash`, a node dies in place of storing a total.
"""

import json
import os
import sys
from itertools import compress
from pathlib import Path

if "node" in sys.orig_argv:
    import numpy as np

    from windmesh.privacy.contribution import Contribution
    from windmesh.privacy.masks import Masks
    from windmesh.privacy.stand_ins import StandIns
    from windmesh.protocol.summing.farm import Farm

    _stand_ins, _noise = StandIns.watts, []
    _masked, _apply, _add, _seen = Contribution.masked, Masks.apply, Farm.add, []

    def stand_ins(*given):
        _noise.append(watts := _stand_ins(*given))
        return watts

    def apply(masks, watts, farms, sets, purpose):
        values = watts.copy()
        values[sets[:, farms.index(masks.key.farm)]] -= np.concatenate(_noise)
        _noise.clear()
        _seen.append((values.tolist(), [list(compress(farms, row)) for row in sets]))
        return _apply(masks, watts, farms, sets, purpose)

    def masked(contribution, batch, *rest):
        if (sent := _masked(contribution, batch, *rest)) is not None:
            tables = batch.tables
            keys = [(t.quantity, t.round, at) for t in tables for at in t.entries.times.tolist()]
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
    StandIns.watts = stand_ins
