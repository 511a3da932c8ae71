"""What the root reads from a survey: who can contribute, which hours to use, and what to say."""

from collections.abc import Sequence

from windmesh.base.durations import DAY
from windmesh.base.errors import InputError, WindmeshError
from windmesh.cluster.fleet import MIN_FARMS, Cluster
from windmesh.data.periods import Periods, describe_hours
from windmesh.protocol.jobs import FitRequest
from windmesh.protocol.waves import Inventory

MAX_PERIODS = 4_000_000  # keeps the largest message, the aggregate, under 100 MB
MAX_NAMED = 10


class Coverage:
    """usable: the periods that every live contributor has, and has summed with no other set."""

    def __init__(
        self, inventory: Inventory, request: FitRequest, farms: tuple[str, ...], cluster: Cluster
    ) -> None:
        self._inventory = inventory
        self._request = request
        self._cluster = cluster
        self._farms = farms
        self._shared = inventory.shared or Periods()
        self.reports = {report.name: report for report in inventory.farms}
        self.down = [farm for farm in farms if farm not in self.reports]
        self.problems = {
            farm: self.reports[farm].problem
            for farm in farms
            if farm in self.reports and self.reports[farm].problem
        }
        self.complete = not self.down and not self.problems
        self.usable = self._shared
        for release in inventory.other_sets:
            self.usable -= release.periods

    def window(self, available: Periods) -> Periods:
        """The span that the request asks for. Relative ones are measured on `available`."""
        request, rolling = self._request, self._cluster.window_seconds
        window = Periods.between(request.start, request.end)
        if not (available := available & window):
            return window
        if request.days is not None:
            return window & Periods.between(None, available.start + request.days * DAY)
        if rolling is not None and request.start is None and request.end is None:
            return Periods.between(available.end - rolling, None)
        return window

    def fresh(self, window: Periods) -> Periods:
        """The whole periods to sum now."""
        step, periods = self._cluster.step_seconds, self.usable & window
        if periods.seconds // step > MAX_PERIODS:
            raise InputError(
                f"a fit takes at most {MAX_PERIODS:,} periods. Narrow it with --from and --to."
            )
        return Periods.of(periods.times(step), step)

    def notes(self, window: Periods) -> list[str]:
        """What the farms' gaps cost, and which hours they refused."""
        notes = self.refusals(window)
        known = self._inventory.known
        if lost := (known - self._shared) & window:
            costs = {
                farm: known.seconds - report.seconds
                for farm, report in self.reports.items()
                if farm in self._farms and not report.problem
            }
            worst = sorted((farm for farm in costs if costs[farm]), key=lambda f: (-costs[f], f))
            scope = " of all that the farms have" if known - window else ""
            each = _listing([f"{farm} lacks {describe_hours(costs[farm])}" for farm in worst])
            notes.append(
                f"Gaps in the farms' data cost {describe_hours(lost.seconds)}: {each}{scope}."
            )
        return notes

    def absences(self) -> str:
        parts = [
            f"{farm} can't contribute: {why.rstrip('.')}" for farm, why in self.problems.items()
        ]
        if self.down:
            verb = "is" if len(self.down) == 1 else "are"
            parts.insert(0, f"{_listing(self.down)} {verb} down or cut off")
        return _listing(parts, "; ")

    def cannot_go_on(self, because: str) -> WindmeshError:
        """The error for a fit that needs a farm which is down or refuses."""
        missing = [*self.down, *self.problems]
        flags = _listing([f"--without {farm}" for farm in missing], " ")
        remedy = "Put that right and run the fit again"
        if len(self._farms) - len(missing) >= MIN_FARMS:
            remedy += f", or add {flags}. Hours summed without a farm can never be summed with it"
        kind = WindmeshError if self.down else InputError
        return kind(f"{self.absences()}. {because}. {remedy}.")

    def no_hours(self, window: Periods) -> InputError:
        if refusals := self.refusals(window):
            return InputError(
                f"no hours are left to fit. {' '.join(refusals)} "
                "Fit the set that they were summed with, or wait for new hours."
            )
        empty = [farm for farm in self._farms if not self.reports[farm].seconds]
        detail = f" ({_listing(empty)}: no readings there)" if empty else ""
        return InputError(
            f"the farms have no hours in common in the period asked for{detail}. Check --from and "
            "--to, and each farm's dates and time zone with `windmesh check`."
        )

    def refusals(self, window: Periods) -> list[str]:
        """Which hours were summed with another set, and so can't be with this one."""
        refusals = []
        for release in sorted(self._inventory.other_sets, key=lambda release: release.farms):
            if refused := release.periods & self._shared & window:
                differ = sorted(set(release.farms) ^ set(self._farms))
                how = _listing(
                    [f"{'with' if f in release.farms else 'without'} {f}" for f in differ]
                )
                refusals.append(
                    f"The farms refused {refused.describe()}: these were summed before {how}, and "
                    "the difference between two totals would give away a farm's readings."
                )
        return refusals


def _listing(items: Sequence[str], separator: str = ", ") -> str:
    rest = f" and {len(items) - MAX_NAMED} more" if len(items) > MAX_NAMED else ""
    return separator.join(items[:MAX_NAMED]) + rest
