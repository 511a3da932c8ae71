"""Prometheus metrics. They describe this node alone, so a scrape causes no traffic."""

import time
from collections.abc import Iterator, Mapping, Sequence

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from windmesh.base.durations import HOUR
from windmesh.base.troubles import Code
from windmesh.planning.track_record import runs_out_too_often
from windmesh.protocol.jobs import Result
from windmesh.readings.health.faults import Fault
from windmesh.readings.health.summary import DataHealth
from windmesh.status.alarms import NOTES
from windmesh.status.member import MemberStatus
from windmesh_node.outlook.outlooks import Outlooks
from windmesh_node.server import Server
from windmesh_proto.routes import NotFoundError

# Only a view of several members shows these, or another metric has them.
_ELSEWHERE = (Code.DOWN, Code.STALLED, Code.OTHER_CLUSTER_FILE, Code.UNLINKED, Code.FIT_FAILED)
_RECORD = {
    "judged_periods": "Periods in the last 30 days whose reserve at 99% has met its error.",
    "ran_out_periods": "Those in which the reserve ran out.",
    "mean_held_megawatts": "The mean reserve in the judged periods.",
    "runs_out_too_often": "1 if it ran out clearly more often than promised.",
}


def node_registry(server: Server) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_NodeCollector(server))
    ProcessCollector(registry=registry)
    return registry


class _NodeCollector(Collector):
    """Reads the node's present state at each scrape."""

    def __init__(self, server: Server) -> None:
        self._server = server

    def collect(self) -> Iterator[Metric]:
        member, status = self._server.member, self._server.control.status()
        info = GaugeMetricFamily(
            "windmesh_info", "Who this is.", labels=["cluster", "member", "role", "version"]
        )
        info.add_metric([member.cluster.name, member.name, member.role, status.software], 1)
        yield info
        yield from status_metrics(status, self._server.links.peers)
        yield _gauge(
            "certificate_expiry_timestamp_seconds",
            "When this member's certificate expires.",
            status.certificate_expires_at,
        )
        yield from self._traffic()
        results = {result.name.lower(): self._server.runner.results[result] for result in Result}
        yield _counter("fits", "Fits that this node saw end.", "result", results)
        yield from self._model()
        yield from _outlook(self._server.outlooks)

    def _traffic(self) -> Iterator[Metric]:
        peers, traffic = self._server.links.peers, self._server.links.traffic
        for name, meaning, totals in (
            ("sent_bytes", "Bytes sent on the link, before TLS.", traffic.sent_bytes),
            ("received_bytes", "Bytes received on the link.", traffic.received_bytes),
            ("sent_messages", "Messages sent on the link.", traffic.sent_messages),
            ("link_refusals", "Links dropped for breaking the protocol.", traffic.refusals),
        ):
            yield _counter(name, meaning, "peer", {peer: totals[peer] for peer in peers})

    def _model(self) -> Iterator[Metric]:
        record = self._server.runner.machine.gossip.record
        yield _gauge("model_available", "1 if a model is in service.", record is not None)
        if not record:
            return
        model, made = record.model, record.model.provenance
        if made.made_at is not None:
            age = max(time.time() - made.made_at, 0)
            yield _gauge("model_age_seconds", "Time since the model was made.", age)
        if made.end is not None:
            yield _gauge("model_data_end_timestamp_seconds", "The end of its data.", made.end)
        yield _gauge("model_iterations", "EM iterations that made it.", model.iterations)
        yield _gauge("model_em_seconds", "How long they took.", model.em_seconds)
        yield _gauge("model_converged", "1 if EM converged.", model.converged)
        yield _gauge("model_samples", "Periods that it was fitted to.", model.samples)
        yield _gauge("model_farms", "Farms in its total.", len(model.farms))


def status_metrics(status: MemberStatus, peers: Sequence[str]) -> Iterator[Metric]:
    """Those that the alert rules read. `peers` are whom it should have a link with."""
    warnings = [warning for warning in status.warnings if warning.code not in NOTES]
    meaning = "Its problems, and the warnings on its outlook that may need a person."
    yield _gauge("problems", meaning, len(status.troubles) + len(warnings))
    found = {trouble.code for trouble in (*status.troubles, *status.warnings)}
    kinds = GaugeMetricFamily(
        "windmesh_trouble", "1 while it has this kind of problem or warning.", labels=["code"]
    )
    for code in sorted(found.union(code.value for code in Code if code not in _ELSEWHERE)):
        kinds.add_metric([code], code in found)
    yield kinds

    yield _gauge("peers", "Peers that this node should have a link with.", len(peers))
    yield _gauge("peers_linked", "Peers that it has a link with.", len(status.links))
    up = GaugeMetricFamily("windmesh_peer_up", "1 while the link is open.", labels=["peer"])
    for peer in peers:
        up.add_metric([peer], peer in status.links)
    yield up

    fit = status.fit
    yield _gauge("fit_running", "1 while a fit runs.", bool(fit and not fit.outcome))
    yield _gauge("fit_iteration", "The running fit's EM iteration.", fit.iteration if fit else 0)
    yield _gauge(
        "fit_failing", "1 from a failed fit until one succeeds.", bool(status.last_failure)
    )
    if status.data:
        yield from _data_health(status.data)


def _data_health(health: DataHealth) -> Iterator[Metric]:
    if (until := health.data_until) is not None:
        yield _gauge("data_until_timestamp_seconds", "The end of this farm's usable data.", until)
    held = GaugeMetricFamily(
        "windmesh_periods_held_back", "Periods that need the farm's owner.", labels=["fault"]
    )
    counts = {entry.fault: entry.periods for entry in health.held_back}
    for fault in Fault:
        if fault.is_public:
            held.add_metric([fault], counts.get(fault, 0))
    yield held
    yield _gauge("periods_left_out", "Periods removed as spikes.", health.left_out)


def _outlook(outlooks: Outlooks) -> Iterator[Metric]:
    try:
        _, totals = outlooks.basis()
    except NotFoundError:
        return
    step = totals.step_seconds
    for name, meaning, times in (
        ("end", "The end of the last period with a total forecast.", totals.forecast.times),
        ("actuals_end", "The end of the last period with a total actual.", totals.error.times),
    ):
        end = int(times[-1]) + step if len(times) else 0
        yield _gauge(f"outlook_{name}_timestamp_seconds", meaning, end)

    if (latest := outlooks.latest) and latest.actual_mw is not None:
        meaning = "The total output in the last period that has one."
        yield _gauge("actual_megawatts", meaning, latest.actual_mw)
    if period := outlooks.next_period:
        meaning = "The next period's total forecast."
        yield _gauge("forecast_megawatts", meaning, period.forecast_mw)
        meaning = "The next period's reserves at 99%, as /api/outlook gives them."
        reserves = GaugeMetricFamily("windmesh_reserve_megawatts", meaning, labels=["side"])
        reserves.add_metric(["up"], period.up_mw)
        reserves.add_metric(["down"], period.down_mw)
        yield reserves

    families = [
        GaugeMetricFamily(f"windmesh_reserve_{name}", meaning, labels=["lead", "side"])
        for name, meaning in _RECORD.items()
    ]
    for score in outlooks.track_record:
        for name, side in (("up", score.up), ("down", score.down)):
            too_often = runs_out_too_often(side.ran_out, score.periods, step)
            values = score.periods, side.ran_out, side.mean_held_mw, too_often
            for family, value in zip(families, values, strict=True):
                family.add_metric([f"{score.lead_seconds // HOUR}h", name], value)
    yield from families


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"windmesh_{name}", meaning, value=value)


def _counter(name: str, meaning: str, label: str, totals: Mapping[str, int]) -> Metric:
    family = CounterMetricFamily(f"windmesh_{name}", meaning, labels=[label])
    for key, total in totals.items():
        family.add_metric([key], total)
    return family
