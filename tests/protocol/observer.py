"""What a member can solve for from all totals, its own values and a meter of the fleet.

Every total is a sum of unknowns: the farms' values, and their draws for stand-ins. A quantity is
given away if it lies in the span of what the member knows. This shares no code with the product.
"""

from collections import defaultdict
from itertools import combinations

import numpy as np

HOUR = 3600


class Observer:
    """Totals are kept by clock hour, since an hourly forecast is one unknown for all its quarters.

    An unknown is a tuple that starts with the farm that knows it:
        (farm, "forecast", watts)           any forecast of that hour with this value
        (farm, "error", time, watts)
        (farm, "draw", g)                   equal draws are one unknown, whatever their factors
    """

    def __init__(self):
        self._totals = defaultdict(list)
        self._first = defaultdict(dict)  # by hour, then (farm, quantity, time): the unknown
        self._forecasts = defaultdict(lambda: defaultdict(set))  # by hour and farm
        self._fleets = defaultdict(dict)

    def note_value(self, farm, quantity, time, watts, draws, is_first):
        """Returns the terms that the farm puts under its mask. `draws` has (factor, g) pairs."""
        hour = time - time % HOUR
        value = (farm, quantity, watts) if quantity == "forecast" else (farm, quantity, time, watts)
        if is_first:
            self._first[hour].setdefault((farm, quantity, time), value)
        if quantity == "forecast":
            self._forecasts[hour][farm].add((value, is_first, time))
        return [(value, 1.0), *(((farm, "draw", g), factor) for factor, g in draws)]

    def note_total(self, time, terms, metered):
        """The root sees a total once all its farms have given, whatever becomes of the sum."""
        self._totals[time - time % HOUR].append(terms)
        self._fleets[time - time % HOUR].setdefault(time, set()).update(metered)

    def leaks(self):
        for hour, totals in self._totals.items():
            yield from (f"{leak} at {hour}" for leak in self._leaks(hour, totals))

    def _leaks(self, hour, totals):
        meters, secrets = [], []
        for time, farms in self._fleets[hour].items():
            meters.append([])
            for farm in farms:
                forecast, error = (
                    [(self._first[hour].get((farm, q, time), (farm, q, time, None)), 1.0)]
                    for q in ("forecast", "error")
                )
                meters[-1] += forecast + error
                secrets += [(farm, "forecast", forecast), (farm, "error", error)]
                secrets.append((farm, "output", forecast + error))
        for farm, forecasts in self._forecasts[hour].items():
            for (one, *of_one), (other, *of_other) in combinations(forecasts, 2):
                is_correction = of_one[0] and of_one == of_other  # which shows its size
                if one != other and not is_correction and not self._is_corrected(hour, farm):
                    secrets.append((farm, "revision", [(one, 1.0), (other, -1.0)]))

        rows = [*totals, *meters, *(terms for *_, terms in secrets)]
        unknowns = list({unknown: None for terms in rows for unknown, _ in terms})
        places = {unknown: place for place, unknown in enumerate(unknowns)}
        matrix = np.zeros((len(rows), len(unknowns)))
        for row, terms in enumerate(rows):
            for unknown, factor in terms:
                matrix[row, places[unknown]] += factor
        owners = np.array([unknown[0] for unknown in unknowns])
        for member in set(owners.tolist()):
            known, wanted = np.split(matrix[:, owners != member], [len(totals) + len(meters)])
            _, sizes, basis = np.linalg.svd(known, full_matrices=False)
            basis = basis[sizes > 1e-9]
            is_solved = abs(wanted - wanted @ basis.T @ basis).max(axis=1) < 1e-7
            for (farm, what, _), solved in zip(secrets, is_solved, strict=True):
                if solved and farm != member:
                    yield f"{member} can solve for the {what} of {farm}"

    def _is_corrected(self, hour, farm):
        firsts = [time for _, is_first, time in self._forecasts[hour][farm] if is_first]
        return len(firsts) > len(set(firsts))
