"""One series in random mixes of zone, stamp, columns and shape. None may come back shifted."""

import gzip
import io
import random
import zipfile
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from windmesh.readings.combine.farm import read_readings
from windmesh.readings.errors import ReadingsError
from windmesh.readings.source import Source

LABELS = {
    "Europe/London": "GMT Standard Time",
    "Europe/Berlin": "MEZ/MESZ",
    "Australia/Sydney": "AEST/AEDT",
    "America/Chicago": "Central Prevailing Time",
    "UTC": "UTC",
}
# Days before each zone's clock changes, and some with none.
FIRST_DAYS = [(3, 9), (3, 30), (4, 6), (6, 1), (7, 20), (10, 5), (10, 26), (11, 2)]
FORMATS = ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p"]
SPELLINGS = [" ".join, "_".join, "".join, lambda parts: "".join(parts).upper()]
ACROSS = ("hours across", "days across")
SHAPES = ["plain", "plain", "units in cells", "turbine rows", "turbine columns", "runs", *ACROSS]


@dataclass
class Export:
    """Built up by a seeded draw. `untold` names the settings that the reader may ask for."""

    rng: random.Random

    def __post_init__(self):
        pick = self.rng.choice
        self.zone, self.shape = ZoneInfo(pick([*LABELS])), pick(SHAPES)
        self.step = timedelta(minutes=60 if self.shape in ACROSS else pick([60, 30, 15]))
        midnight = datetime(2024, *pick(FIRST_DAYS), tzinfo=self.zone)
        first, last = (day.astimezone(UTC) for day in (midnight, midnight + timedelta(days=3)))
        self.starts = [first + i * self.step for i in range((last - first) // self.step)]
        self.mw = [self.rng.randrange(30, 9000) / 100 for _ in self.starts]
        self.role = "forecast" if self.shape == "runs" else "actual"
        self.titles, self.settings, self.untold = [], {}, set()

    def tell_zone(self, ways):
        """Returns the way, and the words that it adds to a header."""
        way, name = self.rng.choice(ways), self.zone.key
        if way == "setting":
            self.settings["timezone"] = name
        elif way == "nowhere":
            self.untold.add("timezone")
        elif way != "label" and self.rng.random() < 0.3:
            self.settings["timezone"] = "Asia/Tokyo"  # which what the file states must outrank
        if way == "title":
            self.titles.append(self.rng.choice(["# Time zone: {}", "All times in {}"]).format(name))
        elif way == "label":
            self.settings["timezone"] = name
        spelled = self.rng.choice([name, LABELS[name]])
        return way, spelled if way == "header" else ""

    def time_columns(self):
        pick, spell = self.rng.choice, self.rng.choice(SPELLINGS)
        form, stamp = pick(FORMATS), pick(["start", "end"])
        way, zone_words = self.tell_zone(
            ["offset", "header", "title", "setting", "nowhere", "label"]
        )
        told_by = pick(["header", "header", "title", "setting"])
        if told_by == "title":
            self.titles.append(f"Times mark the {stamp} of each interval")
        elif told_by == "setting":
            self.settings["stamp"] = stamp
        if not form.startswith("%Y") and self.rng.random() < 0.8:
            self.settings["date_order"] = "dmy" if "." in form else "mdy"
        elif not form.startswith("%Y"):
            self.untold.add("date_order")

        def column(stamp, zone, named, zone_words, suffix=""):
            parts = ["Interval", stamp.title()] if named else ["Time"]
            name = spell([*parts, "UTC"]) if zone_words == "UTC" else spell(parts)
            name += f" ({zone_words})" * (zone_words not in ("", "UTC"))
            moments = [(t + self.step * (stamp == "end")).astimezone(zone) for t in self.starts]
            return name, [moment.strftime(form + suffix) for moment in moments]

        suffix = {"offset": "%z", "label": " %Z"}.get(way, "")
        columns = [column(stamp, self.zone, told_by == "header", zone_words, suffix)]
        other, second = {"start": "end", "end": "start"}[stamp], pick(["none", "other end", "utc"])
        if second == "other end" and told_by == "header":
            columns.append(column(other, self.zone, True, zone_words, suffix))
        elif second == "utc" and self.zone.key != "UTC":
            columns.append(column(pick([stamp, other]), UTC, True, "UTC"))
            self.untold.discard("timezone")
            if self.settings.pop("stamp", None):  # which could contradict this column's header
                self.untold.add("stamp")
        self.rng.shuffle(columns)
        return [name for name, _ in columns], list(
            zip(*(cells for _, cells in columns), strict=True)
        )

    def down(self):
        names, times = self.time_columns()
        rows = list(zip(times, self.mw, self.starts, strict=True))
        if self.shape == "plain":
            head, lines = ["Actual MW"], [[[*t, mw]] for t, mw, _ in rows]
        elif self.shape == "units in cells":
            head = ["Power"]
            lines = [[[*t, f"{mw} MW" if mw > 40 else f"{mw * 1000:.1f} kW"]] for t, mw, _ in rows]
        elif self.shape == "turbine columns":
            head, self.settings["sum_over"] = ["T1 (MW)", "T2 (MW)", "T total (MW)"], "T? *"
            lines = [[[*t, 0.25, f"{mw - 0.25:.2f}", mw]] for t, mw, _ in rows]
        elif self.shape == "turbine rows":
            head, self.settings["sum_over"] = ["Unit", "Power MW"], "Unit"
            lines = [[[*t, "A", 0.25], [*t, "B", f"{mw - 0.25:.2f}"]] for t, mw, _ in rows]
        else:
            head, self.settings["lead"] = ["Issued", "Forecast MW"], "12h"

            def run(start, days):
                return f"{(start - timedelta(hours=12)).date() - timedelta(days=days)}T00:00Z"

            lines = [
                [[*t, run(start, days), mw + days * 0.25] for days in (-1, 0, 1)]
                for t, mw, start in rows
            ]
        by_series = self.rng.random() < 0.5
        lines = [
            line for group in (zip(*lines, strict=True) if by_series else lines) for line in group
        ]
        return [[*names, *head], *(lines[:: self.rng.choice([1, 1, -1])])]

    def across(self):
        self.tell_zone(["title", "setting", "nowhere"])
        self.titles.append("Metered output in MW")
        pairs = zip(self.starts, self.mw, strict=True)
        by_day = groupby(pairs, lambda pair: pair[0].astimezone(self.zone).date())
        days = {day: [mw for _, mw in group] for day, group in by_day}
        hours = range(1, max(map(len, days.values())) + 1)
        padded = [[day, *values, ""][: len(hours) + 1] for day, values in days.items()]
        if self.shape == "hours across":
            label = self.rng.choice(["Hour {}", "HE{:02}", "{}", "H{}"])
            return [["Date", *map(label.format, hours)], *padded]
        return list(zip(["Hour Ending", *hours], *padded, strict=True))

    def write(self, folder):
        rows = self.across() if self.shape in ACROSS else self.down()
        separator = self.rng.choice(",;\t")
        lines = [*self.titles, *(separator.join(map(str, row)) for row in rows), ""]
        data = "\n".join(lines).encode()
        if (packing := self.rng.choice(["csv", "csv", "gz", "zip"])) == "gz":
            data = gzip.compress(data)
        elif packing == "zip":
            with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
                archive.writestr("export.csv", data)
            data = packed.getvalue()
        (path := folder / f"export.{packing}").write_bytes(data)
        other = "actual" if self.role == "forecast" else "forecast"
        constant = [
            f"timestamp,{other}_mw",
            *(f"{t.isoformat()},{i % 7}" for i, t in enumerate(self.starts)),
        ]
        (folder / "other.csv").write_text("\n".join(constant) + "\n")
        return [Source(path, **self.settings), Source(folder / "other.csv")]


def check(seed, folder):
    """Whether the export was read. It may be refused only for something that it doesn't tell."""
    export = Export(random.Random(seed))
    sources = export.write(folder)
    try:
        series = read_readings(sources, capacity_mw=None, step_seconds=export.step.seconds).series
    except ReadingsError as error:
        assert any(f"`{name}`" in error.public for name in export.untold), error
        return False
    assert series.times.tolist() == [start.timestamp() for start in export.starts]
    np.testing.assert_allclose(getattr(series, export.role), export.mw, atol=1e-9)
    return True


@pytest.mark.parametrize("seeds", [range(60), pytest.param(range(60, 900), marks=pytest.mark.slow)])
def test_every_mix_gives_the_same_series_or_names_the_cause(seeds, tmp_path):
    read = 0
    for seed in seeds:
        try:
            read += check(seed, tmp_path)
        except AssertionError as error:
            error.add_note(f"seed {seed}, written to {tmp_path}")
            raise
    assert read > 0.7 * len(seeds)
