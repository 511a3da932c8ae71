"""What became of a roster, as text for a terminal."""

from windmesh.base.errors import WindmeshError
from windmesh_cli.output.terminal import aligned
from windmesh_cli.setup.publishing import Publication


def publication_text(publication: Publication, again: str) -> str:
    """Raises WindmeshError if no member took the roster. `again` is the command that retries."""
    serial = publication.roster.serial
    if not publication.holders:
        reasons = [why for why in publication.survey.values() if isinstance(why, str)]
        raise WindmeshError(
            f"roster {serial} is signed, but no member took it"
            f" ({reasons[0] if reasons else 'their logs say why'}). "
            f"Once one is up, run `{again}` again."
        )
    only_revokes = publication.roster.text_serial < serial  # which waits for nobody
    groups: dict[str, list[str]] = {}
    awaited: set[str] = set()
    for name, status in publication.survey.items():
        if isinstance(status, str):
            state = "Not reached"
        elif (status.newest_roster if only_revokes else status.roster) >= serial:
            state = "In force at"
        elif status.newest_roster >= serial:
            state = "Held by"
            awaited.update(status.awaited)
        else:
            state = "Not taken by"
        groups.setdefault(state, []).append(name)
    rows = [[state, ", ".join(names)] for state, names in sorted(groups.items())]
    notes = []
    if awaited:
        notes.append(
            f"It waits for the owners of {', '.join(sorted(awaited))} to run `windmesh accept`."
        )
    if awaited - set(groups.get("Held by", ())):
        notes.append("For a farm that leaves or is rated lower, all who stay can accept instead.")
    if "Not reached" in groups:
        notes.append("A member that is down takes it from its peers when it starts.")
    return "\n".join([aligned(rows), *notes]).strip()
