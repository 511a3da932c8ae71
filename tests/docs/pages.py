"""The manual's text, for the tests that check it or run its commands."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


ADMINISTRATORS_GUIDE = page("cluster.md") + page("running.md")
