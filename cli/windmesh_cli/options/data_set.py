"""The `--data SET` option of `demo`, `init` and `reproduce`."""

from pathlib import Path

import click

set_option = click.option(
    "--data",
    metavar="SET",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder with sites.csv and one file for each farm.  [default: ten synthetic farms]",
)
