"""The manual's text, for the tests that check it or run its commands."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


ADMINISTRATORS_GUIDE = page("cluster.md") + page("running.md")


def guide_block(who, nth=0):
    """The nth block of the guide that says it is for `who`. None gives the cluster file."""
    opening = f"sh\n# {re.escape(who)}" if who else "toml"
    return re.findall(rf"```{opening}\n(.*?)```", ADMINISTRATORS_GUIDE, re.DOTALL)[nth]
