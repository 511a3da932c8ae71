"""The names of earlier releases, and where each is now. Programs that use them keep working.

An old path gives the very module that the new one does, so classes and state are shared.
"""

import sys
from collections.abc import Sequence
from functools import partial, reduce
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

# A module's old path, and its present one. Where a package has taken the old path, that package
# offers the module's names.
MOVED = {
    "windmesh.address": "windmesh.cluster.address",
    "windmesh.arrays": "windmesh.base.arrays",
    "windmesh.atomic": "windmesh.base.atomic",
    "windmesh.authority": "windmesh.cluster.authority",
    "windmesh.cluster": "windmesh.cluster.fleet",
    "windmesh.cluster_file": "windmesh.cluster.file",
    "windmesh.default_prior": "windmesh.estimation.default_prior",
    "windmesh.distribution": "windmesh.model.distribution",
    "windmesh.durations": "windmesh.base.durations",
    "windmesh.em": "windmesh.estimation.em",
    "windmesh.errors": "windmesh.base.errors",
    "windmesh.evaluation": "windmesh.scoring.evaluation",
    "windmesh.filter": "windmesh.protocol.paper.filter",
    "windmesh.fitting": "windmesh.estimation.fitting",
    "windmesh.forecasters": "windmesh.scoring.forecasters",
    "windmesh.identity": "windmesh.cluster.identity",
    "windmesh.masks": "windmesh.ledger.masks",
    "windmesh.member": "windmesh.cluster.member",
    "windmesh.mixture": "windmesh.model.mixture",
    "windmesh.model": "windmesh.model.fitted",
    "windmesh.model_file": "windmesh.model.file",
    "windmesh.normals": "windmesh.model.normals",
    "windmesh.overview": "windmesh.status.overview",
    "windmesh.periods": "windmesh.data.periods",
    "windmesh.prior": "windmesh.estimation.prior",
    "windmesh.prior_file": "windmesh.estimation.prior_file",
    "windmesh.problem": "windmesh.estimation.problem",
    "windmesh.protocol.aggregate": "windmesh.ledger.aggregate",
    "windmesh.protocol.contribution": "windmesh.ledger.contribution",
    "windmesh.protocol.exact": "windmesh.protocol.fitting.exact",
    "windmesh.protocol.farm_data": "windmesh.status.farm_data",
    "windmesh.protocol.filtering": "windmesh.protocol.paper.filtering",
    "windmesh.protocol.holds": "windmesh.protocol.fitting.holds",
    "windmesh.protocol.ledger": "windmesh.ledger",
    "windmesh.protocol.ledger.aggregate": "windmesh.ledger.aggregate",
    "windmesh.protocol.ledger.contribution": "windmesh.ledger.contribution",
    "windmesh.protocol.ledger.coverage": "windmesh.protocol.summing.coverage",
    "windmesh.protocol.ledger.entries": "windmesh.ledger.entries",
    "windmesh.protocol.ledger.farm": "windmesh.protocol.summing.farm",
    "windmesh.protocol.ledger.history": "windmesh.ledger.ledger",
    "windmesh.protocol.ledger.horizon": "windmesh.protocol.summing.horizon",
    "windmesh.protocol.ledger.notes": "windmesh.protocol.fitting.notes",
    "windmesh.protocol.ledger.offer": "windmesh.ledger.offer",
    "windmesh.protocol.ledger.recent": "windmesh.planning.totals",
    "windmesh.protocol.ledger.record": "windmesh.ledger.record",
    "windmesh.protocol.ledger.rules": "windmesh.ledger.rules",
    "windmesh.protocol.ledger.summing": "windmesh.protocol.summing.script",
    "windmesh.protocol.masks": "windmesh.ledger.masks",
    "windmesh.protocol.overview": "windmesh.status.overview",
    "windmesh.protocol.paper": "windmesh.protocol.paper.method",
    "windmesh.protocol.refits": "windmesh.protocol.fitting.refits",
    "windmesh.protocol.roster_network": "windmesh.simulation.network",
    "windmesh.protocol.script": "windmesh.protocol.fitting.open_job",
    "windmesh.protocol.served": "windmesh.planning.served",
    "windmesh.protocol.simulation": "windmesh.simulation.network",
    "windmesh.protocol.states": "windmesh.protocol.context",
    "windmesh.protocol.status": "windmesh.status.member",
    "windmesh.protocol.survey": "windmesh.protocol.summing.coverage",
    "windmesh.protocol.worker": "windmesh.protocol.fitting.worker",
    "windmesh.readings.body": "windmesh.readings.tables.body",
    "windmesh.readings.clock": "windmesh.readings.times.clock",
    "windmesh.readings.column": "windmesh.readings.tables.column",
    "windmesh.readings.dates": "windmesh.readings.times.dates",
    "windmesh.readings.header": "windmesh.readings.tables.header",
    "windmesh.readings.intervals": "windmesh.readings.times.intervals",
    "windmesh.readings.numbers": "windmesh.readings.tables.numbers",
    "windmesh.readings.stamps": "windmesh.readings.times.stamps",
    "windmesh.readings.table": "windmesh.readings.tables.table",
    "windmesh.readings.workbook": "windmesh.readings.tables.workbook",
    "windmesh.readings.zones": "windmesh.readings.times.zones",
    "windmesh.reserve": "windmesh.model.reserve",
    "windmesh.search": "windmesh.estimation.search",
    "windmesh.series": "windmesh.data.series",
    "windmesh.sets": "windmesh.readings.sets",
    "windmesh.settings_file": "windmesh.cluster.settings_file",
    "windmesh.simulation": "windmesh.simulation.network",
    "windmesh.site": "windmesh.data.site",
    "windmesh.status": "windmesh.status.member",
    "windmesh.synthetic": "windmesh.readings.synthetic",
    "windmesh.topology": "windmesh.cluster.topology",
    "windmesh_cli.check_report": "windmesh_cli.output.check_report",
    "windmesh_cli.credentials": "windmesh_cli.setup.credentials",
    "windmesh_cli.fit_options": "windmesh_cli.options.fit",
    "windmesh_cli.local_cluster": "windmesh_cli.processes.local_cluster",
    "windmesh_cli.member_files": "windmesh_cli.setup.member_files",
    "windmesh_cli.plots": "windmesh_cli.output.plots",
    "windmesh_cli.ports": "windmesh_cli.setup.ports",
    "windmesh_cli.progress": "windmesh_cli.output.progress",
    "windmesh_cli.provision": "windmesh_cli.setup.provision",
    "windmesh_cli.reading_options": "windmesh_cli.options.reading",
    "windmesh_cli.serve": "windmesh_cli.processes.serve",
    "windmesh_cli.set_option": "windmesh_cli.options.data_set",
    "windmesh_cli.status_text": "windmesh_cli.output.status_text",
    "windmesh_cli.tables": "windmesh_cli.output.tables",
    "windmesh_cli.terminal": "windmesh_cli.output.terminal",
    "windmesh_node.web.survey": "windmesh_node.web.poller",
    "windmesh_node.web.worker": "windmesh_node.web.request_queue",
}

# By a module's present path: the names that it has lost, as "new name" or "module:new name".
RENAMED = {
    "windmesh.cluster.settings_file": {"Table": "Section"},
    "windmesh.data.series": {"DAY": "windmesh.base.durations:DAY"},
    "windmesh.estimation.fitting": {"pose": "define_problem"},
    "windmesh.estimation.problem": {"pose": "define_problem"},
    "windmesh.model.file": {
        "from_json": "windmesh.model.fitted:Model.from_json",
        "load": "windmesh.model.fitted:load",
        "save": "windmesh.model.fitted:Model.save",
        "to_json": "windmesh.model.fitted:Model.to_json",
    },
    "windmesh.ledger.contribution": {"Custody": "FarmPrivacy"},
    "windmesh.protocol.coordinator": {"LEAVE_STEPS": "STEPS_AHEAD"},
    "windmesh.protocol.messages": {"Standing": "Heartbeat"},
    "windmesh.protocol.ports": {
        "Signer": "windmesh.ledger.masks:Signer",
        "Release": "windmesh.ledger.record:Release",
        "PrivacyRecord": "windmesh.ledger.record:PrivacyRecord",
    },
    "windmesh.protocol.fitting.open_job": {"Effort": "OpenJob"},
    "windmesh.protocol.summing.coverage": {"Findings": "Coverage"},
    "windmesh.protocol.waves": {"Plan": "Selection", "Pose": "FetchProblem"},
    "windmesh.readings.merge": {"read_source": "windmesh.readings.gather:read_source"},
    "windmesh_node.web.poller": {"Survey": "StatusPoller"},
    "windmesh_node.web.request_queue": {"Worker": "RequestQueue"},
}


def install() -> None:
    sys.meta_path.insert(0, _Finder())


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in MOVED and name not in RENAMED:
            return None
        # Under a package that has moved, the old path must not load a second copy of a module.
        parent = name.rpartition(".")[0]
        if sys.modules[parent].__name__ == parent and (spec := PathFinder.find_spec(name, path)):
            loader: Any = _WithOldNames(spec.loader)
            spec.loader = loader
            return spec
        loader = _Alias()
        return ModuleSpec(name, loader)


class _Alias:
    """Loads an old path."""

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


class _WithOldNames:
    """Loads a module as its own loader would, and lets it answer to the names it has lost."""

    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        self._loader.exec_module(module)
        vars(module)["__getattr__"] = partial(_old_name, module)


def _old_name(module: ModuleType, name: str) -> Any:
    path = module.__name__
    if target := RENAMED.get(path, {}).get(name):
        home, _, attribute = target.rpartition(":")
        return reduce(getattr, attribute.split("."), import_module(home or path))
    if path in MOVED and not PathFinder.find_spec(name, module.__path__):
        moved = import_module(MOVED[path])
        if name == "__all__":
            return [public for public in vars(moved) if not public.startswith("_")]
        if not name.startswith("__"):
            return getattr(moved, name)
    raise AttributeError(f"module {path!r} has no attribute {name!r}")
