"""The confidence at which reserves are sized."""

import click

from windmesh.model.reserve import CONFIDENCE

confidence_option = click.option(
    "--confidence",
    type=float,
    default=CONFIDENCE,
    show_default=True,
    metavar="P",
    help="The probability with which each reserve suffices.",
)
