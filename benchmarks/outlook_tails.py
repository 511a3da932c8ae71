"""Learn the prior of the outlook's tails from several fleets, and print its table.

    python -m benchmarks.outlook_tails SET [SET ...] > core/windmesh/estimation/tails.json

Every four weeks in each set, each lead is fitted to the last 2 to 90 days. The table is the one
under which the next four weeks' z are likeliest. Every set counts alike.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax
from threadpoolctl import threadpool_limits

from benchmarks.outlook_prior import read_totals
from windmesh.base.arrays import Floats, Integers
from windmesh.base.durations import HOUR
from windmesh.data.series import Series
from windmesh.estimation import dynamics, tails
from windmesh.estimation.problem import FitSettings
from windmesh.model.dynamics import spread_from
from windmesh.model.dynamics_prior import LEAD_HOURS, default_dynamics_prior
from windmesh.model.predictors import History

TEST_HOURS, ROWS = 28 * 24, 24_000
WILDEST_SCORE = 25.0
SHRINKAGE = 1e-5
# Less than a fit's. The table would undo the rest, which is for fleets unlike those it has seen.
CAUTION = 0.15
# The search starts from two narrow components, a wide one, and a rare one that is wider still.
START = (0, 0, -0.5, -4), (-0.7, 0.7, 0, 0), (-0.4, -0.4, 0.4, 1.1)


class Scores(NamedTuple):
    """traits: (fits, LEVELS, TRAITS). counts: (fits,) how many of the rows each fit has.

    level, z, weight: (rows,).
    """

    traits: Floats
    counts: Integers
    level: Floats
    z: Floats
    weight: Floats


def unseen(total: Series) -> Iterator[tuple[Floats, Floats, Floats]]:
    """For each fit of a lead: its traits, and the level and z of the hours that follow it."""
    forecast = total.forecast.clip(0, 1)
    whole = History(total.times, forecast, total.actual.clip(0, 1) - forecast, HOUR)
    for days in tails.TRAINING_DAYS:
        for end in range(24 * days, len(total) - TEST_HOURS // 2, TEST_HOURS):
            train, test = slice(end - 24 * days, end), whole.known[end : end + TEST_HOURS]
            past = dynamics.latest_history(total.times[train], total.power[train], HOUR)
            scales = dynamics.fit_scales(past, past.known, FitSettings())
            for hours in LEAD_HOURS:
                seen = dynamics.pairs(past, past.known, hours)
                later = dynamics.pairs(whole, test, hours)
                fitted = dynamics.regress(past, *seen, scales, *default_dynamics_prior().at(hours))
                shift = whole.shifts(*later, scales) @ fitted.shift
                centre = forecast[later[0]] + shift
                sizes = whole.spreads(*later, scales, centre) @ fitted.spread
                spread = spread_from(sizes + dynamics.caution(days, CAUTION), scales)
                traits = tails.traits(dynamics.usual_spread(fitted, scales), hours, days)
                yield traits, centre.clip(0, 1), (whole.error[later[0]] - shift) / spread


def gather(total: Series) -> Scores:
    """A sample of a set's z, which takes the rare ones more often and weighs them less."""
    fits, generator, parts = list(unseen(total)), np.random.default_rng(0), []
    for traits, level, z in fits:
        chance = 1 + np.minimum(abs(z), 4) ** 3 / 2
        chance = np.minimum(chance / chance.sum() * ROWS / len(fits), 1)
        if (kept := generator.random(len(z)) < chance).any():
            own = z[kept].clip(-WILDEST_SCORE, WILDEST_SCORE)
            weight = 1 / (chance[kept] * len(z) * len(fits))
            parts.append(Scores(traits[None], np.array([len(own)]), level[kept], own, weight))
    return _joined(parts)


def _joined(parts: list[Scores]) -> Scores:
    return Scores(*map(np.concatenate, zip(*parts, strict=True)))


def learn(fleets: list[Scores]) -> tails.Tails:
    """The table that maximises the likelihood of z, given the level."""
    traits, counts, level, z, weight = _joined(fleets)
    firsts, weight = counts.cumsum() - counts, weight / weight.sum()
    distance = (level[:, None] - tails.LEVELS) / tails.LEVEL_DEVIATIONS
    nearness = softmax(np.log(tails.LEVEL_SHARES / tails.LEVEL_DEVIATIONS) - distance**2 / 2, 1).T
    start = np.zeros((*np.shape(START), len(tails.TRAITS)))
    start[..., 0] = START
    start[tails.PARTS.index("mean"), 2:, tails.TRAITS.index("level")] = -2, -3

    def loss(flat: Floats) -> tuple[float, Floats]:
        """Its arrays are (components, LEVELS, fits or rows)."""
        table = flat.reshape(start.shape)
        log_shares, means, log_deviations = np.einsum("flt,pct->pclf", traits, table)
        shares, sharpness = softmax(log_shares, axis=0), np.exp(-log_deviations)
        misses = (z - means.repeat(counts, -1)) * sharpness.repeat(counts, -1)
        parts = np.exp(-(misses**2) / 2) * (shares * sharpness).repeat(counts, -1) * nearness
        density = parts.sum(axis=(0, 1)) + 1e-9
        parts *= weight / density
        count, first, second = (np.add.reduceat(parts * misses**n, firsts, -1) for n in range(3))
        slopes = np.array([count - shares * count.sum(axis=0), first * sharpness, second - count])
        slope = np.einsum("pclf,flt->pct", slopes, traits).ravel()
        return SHRINKAGE * flat @ flat - weight @ np.log(density), 2 * SHRINKAGE * flat - slope

    options = {"maxiter": 300, "maxcor": 40, "ftol": 1e-8}
    found = minimize(loss, start.ravel(), jac=True, method="L-BFGS-B", options=options)
    return tails.Tails(found.x.reshape(start.shape))


def as_json(table: Floats) -> str:
    """A line for each part and trait, with a number for each of a level's components."""
    sections = []
    for part, rows in zip(tails.PARTS, table.round(3).mT + 0.0, strict=True):
        lines = [
            f'  "{name}": {row.tolist()}' for name, row in zip(tails.TRAITS, rows, strict=True)
        ]
        sections.append(f' "{part}": {{\n' + ",\n".join(lines) + "\n }")
    return "{\n" + ",\n".join(sections) + "\n}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sets", nargs="+", type=Path, metavar="SET")
    totals = read_totals(parser.parse_args().sets)
    with threadpool_limits(1):
        print(as_json(learn([gather(total) for total in totals.values()]).table))


if __name__ == "__main__":
    main()
