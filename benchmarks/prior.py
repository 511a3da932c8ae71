"""Whether the default prior's constants carry over to a set that had no say in them.

    python -m benchmarks.prior SET SET [SET ...]

Each set is left out in turn. Every constant is halved and doubled, and the change is kept if it
lowers the CRPS on the other sets. The set left out is then scored with those constants.
"""

import functools
import sys
from dataclasses import asdict, replace

import numpy as np
from threadpoolctl import threadpool_limits

import windmesh
from benchmarks.accuracy import DAYS, model_errors, print_row, read_totals, scores
from windmesh.base.arrays import Floats
from windmesh.estimation.default_prior import BELIEFS, Beliefs, default_prior

LEAST_GAIN = 0.001  # of the CRPS; a smaller one is not worth a change


def main(arguments: list[str] | None = None) -> None:
    totals = read_totals(__doc__.splitlines()[0], arguments)
    if len(totals) < 2:
        sys.exit("Give at least two SET folders, so that one can be left out.")

    @functools.cache
    def crps(name: str, beliefs: Beliefs) -> Floats:
        def method(rows: Floats) -> Floats:
            prior = default_prior(rows, 20, beliefs=beliefs)
            return model_errors(windmesh.fit(*rows.T, 1.0, prior=prior, tolerance=1e-5))

        return np.array([scores(method, totals[name], days)[0] for days in DAYS])

    def relative(names: list[str], beliefs: Beliefs) -> Floats:
        return np.mean([crps(name, beliefs) / crps(name, BELIEFS) for name in names], axis=0)

    print("CRPS of the set left out, over its CRPS with the default constants\n")
    print_row("left out", *(f"{days} d" for days in DAYS), "changes that the other sets chose")
    print_row("---", *["---:"] * len(DAYS), "---")
    with threadpool_limits(1):
        for left_out in totals:
            others, changes = [name for name in totals if name != left_out], {}
            for constant, value in asdict(BELIEFS).items():
                for trial in (value / 2, value * 2):
                    changed = replace(BELIEFS, **{constant: trial})
                    if relative(others, changed).mean() < 1 - LEAST_GAIN:
                        changes[constant] = trial
            ratios = relative([left_out], replace(BELIEFS, **changes))
            described = ", ".join(f"`{name}` {value:g}" for name, value in changes.items())
            print_row(left_out, *(f"{ratio:.3f}" for ratio in ratios), described or "none")


if __name__ == "__main__":
    main()
