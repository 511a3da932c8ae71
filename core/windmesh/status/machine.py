"""Reads a member's status off its state machine. Callers of a member need only `member`."""

from windmesh.base.troubles import Code, Trouble
from windmesh.protocol.jobs import ModelRecord
from windmesh.protocol.machine import Machine
from windmesh.protocol.node import NodeMachine
from windmesh.status.member import FitStatus, MemberStatus, ModelSummary


def status_of(machine: Machine) -> MemberStatus:
    context, gossip = machine.context, machine.gossip
    farm = machine.farm if isinstance(machine, NodeMachine) else None
    status = MemberStatus(
        name=context.name,
        links=tuple(sorted(context.links)),
        fit=fit_status(machine),
        model=summarise(gossip.record) if gossip.record else None,
        last_failure=gossip.last_failure,
        fingerprint=context.cluster.fingerprint,
        started_at=int(context.started_at),
        data=farm.readings.health if farm else None,
        hold=gossip.hold.version if gossip.hold else None,
        round_awaits=gossip.totals.round_awaits if gossip.totals else (),
    )
    return status.with_troubles([*context.troubles.values(), _of_the_model(machine)])


def fit_status(machine: Machine) -> FitStatus | None:
    if not (state := machine.gossip.state):
        return None
    job = state.job
    leader, stage, iteration = ("", "", 0) if state.outcome else machine.progress()
    return FitStatus(
        id=job.id,
        method=job.request.method,
        requested_by=job.requested_by,
        scheduled=job.scheduled,
        order=job.order,
        leader=leader,
        stage=stage,
        iteration=iteration,
        outcome=state.outcome,
        trial=job.request.trial,
    )


def summarise(record: ModelRecord) -> ModelSummary:
    made = record.model.provenance
    return ModelSummary(
        version=record.version,
        method=made.method,
        made_at=made.made_at,
        start=made.start,
        end=made.end,
        samples=record.model.samples,
        farm_count=len(made.farms),
    )


def _of_the_model(machine: Machine) -> Trouble | None:
    context, hold = machine.context, machine.gossip.hold
    if hold and hold.record:
        is_for_fleet = hold.record.is_for(context.cluster, context.clock)
        return None if is_for_fleet else Trouble.of(Code.HELD_OLD_FLEET)
    return Trouble.of(Code.OLD_FLEET) if machine.refits.fleet_has_changed() else None
