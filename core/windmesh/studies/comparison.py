"""The paper's method beside the exact one, on a caller's own farms."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from windmesh.cluster.fleet import DCC, Cluster
from windmesh.cluster.topology import Topology
from windmesh.data.series import Series
from windmesh.estimation.problem import FitSettings
from windmesh.model.fitted import Model
from windmesh.model.labelled import frame
from windmesh.model.reserve import CONFIDENCE, size_reserves
from windmesh.protocol.jobs import FitRequest, Method
from windmesh.settings.cluster import KEY_SHARE
from windmesh.studies.farm_tables import farm_set_of
from windmesh.studies.measures import rms
from windmesh.studies.trial import SETTINGS, Run, observe_fit

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class MethodsCompared:
    """What each method gave on the same farms and graph. Power is in MW.

    paper, exact: each has `models` by node ("dcc" is the control centre's), each farm's
        `estimates` of the total, the number of `messages`, and the share of readings that a
        neighbour `recovered` from them.
    total: the true totals of the periods that were fitted.
    graph: its `links`, and the `key_farms` that the control centre hears.
    """

    paper: Run
    exact: Run
    total: Series
    graph: Topology

    def __repr__(self) -> str:
        return f"<Comparison of {len(self.paper.estimates)} farms on {len(self.total):,} periods>"

    def to_frame(self, confidence: float = CONFIDENCE) -> "DataFrame":
        """A row for each node: how far the paper's method leaves it from the exact one.

        total_rmse_mw: the error of its estimate of total output (eq. 17). The DCC makes none.
        up_mw, down_mw: its mean reserves for the forecasts that were fitted.
        exact_up_mw, exact_down_mw: the same by the exact method, which gives all nodes one model.
        """
        nodes = list(self.paper.models)
        misses = {
            farm: rms(estimate[:, 0] - self.total.actual)
            for farm, estimate in self.paper.estimates.items()
        }
        up, down = np.transpose([self._reserves(self.paper.models[n], confidence) for n in nodes])
        exact_up, exact_down = self._reserves(self.exact.models[DCC], confidence)
        columns = {
            "node": nodes,
            "key_farm": [node in self.graph.key_farms for node in nodes],
            "total_rmse_mw": [misses.get(node, np.nan) for node in nodes],
            "up_mw": up,
            "exact_up_mw": exact_up,
            "down_mw": down,
            "exact_down_mw": exact_down,
        }
        return frame(None, columns).set_index("node")

    def _reserves(self, model: Model, confidence: float) -> tuple[float, float]:
        forecast = self.total.forecast[model.accepts(self.total.forecast)]
        reserves = size_reserves(model, forecast, confidence)
        return float(reserves.up_mw.mean()), float(reserves.down_mw.mean())


def compare_methods(
    actual: Any,
    forecast: Any,
    capacity: Any,
    *,
    times: ArrayLike | None = None,
    positions: Any = None,
    links: Iterable[Sequence[str]] | None = None,
    threshold_km: float | None = None,
    key_share: float = KEY_SHARE,
    components: int = FitSettings.components,
    rate: float | None = None,
) -> MethodsCompared:
    """Run the paper's method (section V.B) and the exact one on a cluster in memory.

    actual, forecast: MW, with a column for each of three or more farms: DataFrames, dicts of
        series, or arrays of (periods, farms), whose farms are called farm-01, farm-02 and so on.
        Names and times are matched. A period in which any farm has NaN is left out.
    capacity: each farm's rated MW, by name or in the order of the columns.
    times: the periods' starts; by default the DatetimeIndex. Without any, the rows are
        consecutive periods, and the models do not learn how errors persist.
    positions: each farm's (lat, lon), given as `capacity` is, or a table with those two columns.
        Farms within `threshold_km` are then linked: by default, the least distance at which the
        graph survives the loss of any farm.
    links: pairs of names, in place of positions. With neither, the graph is a ring with chords.
    key_share: the share of the farms that the control centre hears.
    components: the number of Gaussians.
    rate: the consensus filter's η; by default a stable one that is near the fastest.
    """
    farm_set, has_times = farm_set_of(actual, forecast, capacity, times, positions)
    total = farm_set.total()
    cluster = Cluster.of(
        farm_set.sites,
        links=None if links is None else [[str(end) for end in link] for link in links],
        threshold_km=threshold_km,
        key_share=key_share,
        step_seconds=total.step_seconds,
    )
    settings, paper = FitSettings(components=components), replace(SETTINGS, rate=rate)

    def run(method: Method) -> Run:
        request = FitRequest(method, settings=settings, paper=paper)
        request.check(cluster)
        seen = observe_fit(cluster, farm_set.readings, request)
        models = {node: _without_made_up_times(m, has_times) for node, m in seen.models.items()}
        return replace(seen, models=models)

    return MethodsCompared(run(Method.PAPER), run(Method.EXACT), total, cluster.topology)


def _without_made_up_times(model: Model, has_times: bool) -> Model:
    """The network's clock is virtual, and so are the hours given to rows that had no times."""
    provenance = replace(model.provenance, made_at=None)
    if has_times:
        return replace(model, provenance=provenance)
    return replace(model, provenance=replace(provenance, start=None, end=None), dynamics=None)
