"""The cluster's status as text for a terminal."""

from windmesh.base.durations import format_duration
from windmesh.base.troubles import Code
from windmesh.base.wording import listing
from windmesh.cluster.fleet import Cluster, peers
from windmesh.status.view import FitView, MemberView, ModelView, Status
from windmesh_cli.output.terminal import aligned


def status_text(cluster: Cluster, view: Status) -> str:
    members = view["members"]
    up = sum(member["up"] for member in members)
    facts = [
        ["Members", f"{up} of {len(members)} up"],
        ["Model", _model(view["model"])],
        ["Fit", _fit(view["fit"])],
    ]
    if hold := view["hold"]:
        held = f"by {hold['requested_by']} since {hold['since']}"
        facts.insert(2, ["Held", f"{held}; no fit replaces it until `windmesh model --release`"])
    if view["last_failure"] and view["fit"] and view["fit"]["id"] not in view["last_failure"]:
        facts.append(["Earlier", view["last_failure"]])
    if view["round_awaits"]:
        facts.append(["Next round", f"waits for new runs from {listing(view['round_awaits'])}"])
    if finer := view["finer_step_seconds"]:
        step, finest = format_duration(cluster.step_seconds), format_duration(finer)
        offer = f"every farm could serve a finer step, down to {finest}"
        facts.append(["Step", f"{step}; {offer}, which would sharpen the next hour's reserves"])
    if any(member["behind"] for member in members):
        facts.append(["Behind", _behind(members)])
    if roster := view["roster"]:
        owners = ", ".join(roster["awaited"])
        waits = f", waiting for `windmesh accept` at {owners}" if owners else ""
        facts.append(["Roster", f"{roster['serial']}{waits}"])
    rows = [["member", "role", "state", "links", "model"]]
    for member in members:
        name, model = member["name"], member["model"]
        rows.append(
            [
                name,
                member["role"],
                "up" if member["up"] else "DOWN",
                f"{len(member['links'])}/{len(peers(cluster, name))}" if member["up"] else "-",
                model["fit_id"] if model else "-",
            ]
        )
    if any(member["held_back"] is not None for member in members):
        data = ["data until", *map(_data, members)]
        rows = [[*row, text] for row, text in zip(rows, data, strict=True)]
    if roster:
        serials = [str(m["roster"] or "own file") if m["up"] else "-" for m in members]
        rows = [[*row, serial] for row, serial in zip(rows, ["roster", *serials], strict=True)]
    return "\n\n".join(aligned(block) for block in (facts, rows, _problems(view)) if block)


def _problems(view: Status) -> list[list[str]]:
    """The members' problems in full, then the alarms that are no one member's problem."""
    names: dict[str, list[str]] = {}
    told: set[tuple[str, str]] = set()
    for member in view["members"]:
        told.update((member["name"], trouble["code"]) for trouble in member["troubles"])
        for problem in member["problems"]:
            names.setdefault(problem, [])
            if member["up"]:  # the problem of a member that is down names it already
                names[problem].append(member["name"])
    for alarm in view["alarms"]:
        is_told = any((name, alarm["code"]) in told for name in alarm["members"])
        if alarm["part_of"] not in (None, Code.DOWN):
            continue
        if alarm["code"] == Code.DOWN:
            names[alarm["remedy"]] = []
        # A failed fit is among the facts, and the command itself tells of its own certificate.
        elif not is_told and alarm["code"] not in (Code.FIT_FAILED, Code.EXPIRY):
            names[f"{alarm['cause']} {alarm['remedy']}".rstrip()] = alarm["members"]
    return [[f"{', '.join(at)}: {text}" if at else text] for text, at in names.items()]


def _data(member: MemberView) -> str:
    if member["held_back"] is None:
        return "-"
    counts = {"held back": sum(member["held_back"].values()), "left out": member["left_out"]}
    kept = ", ".join(f"{count:,} {word}" for word, count in counts.items() if count)
    until = member["data_until"] or "none"
    return f"{until} ({kept})" if kept else until


def _behind(members: list[MemberView]) -> str:
    names: dict[str, list[str]] = {}
    for member in members:
        if member["behind"]:
            names.setdefault(str(member["software"]), []).append(member["name"])
    latest = next(member["software"] for member in members if member["behind"] is False)
    groups = (f"{', '.join(group)} (windmesh {software})" for software, group in names.items())
    return f"{'; '.join(groups)}. Upgrade to {latest}, which others run."


def _model(model: ModelView | None) -> str:
    if not model:
        return "none yet"
    return (
        f"{model['fit_id']}, {model['method']}, made {model['made_at']} from "
        f"{model['samples']:,} periods of {model['farm_count']} farms, up to {model['end']}"
    )


def _fit(fit: FitView | None) -> str:
    if not fit:
        return "none yet"
    state = {"unchanged": "no new data", "bad_input": "failed"}.get(fit["state"], fit["state"])
    if fit["stage"]:
        state += f": {fit['stage']}" + (
            f", iteration {fit['iteration']}" if fit["iteration"] else ""
        )
    origin = "scheduled" if fit["scheduled"] else f"requested by {fit['requested_by']}"
    if fit["trial"]:
        origin = f"a trial {origin}"
    message = f": {fit['message']}" if fit["message"] else ""
    return f"{fit['id']}, {origin} at {fit['started_at']}, {state}{message}"
