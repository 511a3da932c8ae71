"""The receipt, against what the audit saw each farm put under its masks."""

import csv
import shutil
from collections import Counter
from unittest.mock import patch

import pytest

from tests.owner.sites import Site, contents, report, run
from tests.protocol import fleets
from tests.protocol.audit import Audit
from tests.protocol.schedules import Story
from tests.upgrade import live, stored
from windmesh.base.durations import DAY, HOUR
from windmesh.data.periods import Periods
from windmesh.data.series import Series, iso_time
from windmesh.ledger.entries import Book, Entries, Quantity, Table
from windmesh.ledger.ledger import Ledger
from windmesh.privacy.receipt import Consent, Receipt
from windmesh.privacy.record import MemoryRecord, Sending
from windmesh.readings.synthetic import START, synthetic_set

FARMS = synthetic_set(5, days=3)


@pytest.mark.slow
def test_it_has_every_masked_value_of_schedules_with_faults_and_names_what_a_restore_lost():
    note, consents = Audit._note_value, Counter()
    for seed in range(30):
        story, masked = Story(seed), {}

        def spy(audit, farm, cell, watts, masked=masked):
            masked.setdefault(farm, Counter())[cell.key, cell.present, watts] += 1
            return note(audit, farm, cell, watts)

        with patch.object(Audit, "_note_value", spy):
            story.play()
        for farm in story.cluster.farms:
            ledger = story.network.stores[farm].load_ledger(HOUR)
            receipt = Receipt(farm, story.cluster, ledger, story.network.privacy[farm].record)
            listed = Counter()
            for line in receipt.lines():
                key = line.key.quantity.value, HOUR, line.key.round, line.period
                listed[key, line.farms, round(line.value_mw * 1e6)] += 1
                consents[line.consent] += 1
            unlisted = masked.get(farm, Counter()) - listed
            if farm not in story.owners.restored:
                assert not unlisted and not receipt.gaps
            for (quantity, _, at, time), _, _ in unlisted.keys() - listed.keys():
                if (quantity, HOUR, at, time) in story.audit.totals:
                    gap = receipt.gaps["later forecast" if at else quantity]
                    assert gap & Periods.between(time, time + HOUR)
            # A crash can fall between the record and the masks, and nothing else can.
            has_crashed = story.seen["crash after a write"] or story.seen["full disk"]
            assert has_crashed or not listed - masked.get(farm, Counter())
    expected = Consent.OUTLOOK, Consent.UPDATES, Consent.SETTLE_AFTER, Consent.REPEAT
    assert set(consents) >= {Consent.ALL_FARMS, *expected}


def test_it_gives_the_consent_for_each_value_and_the_periods_summed_without_the_farm(tmp_path):
    site = Site(tmp_path, FARMS)
    folder, series = site.folder / "farm-01", FARMS.readings["farm-01"]
    site.fit_without("farm-05", START, START + DAY)
    site.fit()
    power = series.power.copy()
    power[30, 0] += 1
    site.network.readings["farm-01"] = Series(series.times, power)
    fleets.correct(site.network, "farm-01")
    site.fit()

    rows = list(csv.DictReader(run("report", folder, "--released", "--csv").stdout.splitlines()))
    assert Counter(row["consent"] for row in rows) == {"without": 48, "all_farms": 96, "correct": 1}
    assert (rows[0]["farms"], rows[0]["quantity"]) == (";".join(site.farms[:4]), "forecast")
    assert float(rows[-1]["value_mw"]) == pytest.approx(power[30, 0] - power[30, 1], abs=2e-6)
    assert report(site.folder / "farm-02", "--released")["values"][-1]["consent"] == "repeat"
    left_out = report(site.folder / "farm-05", "--released")
    assert left_out["summed_without"]["error"] == [[iso_time(START), iso_time(START + DAY)]]
    assert not left_out["gaps"]
    assert len(report(folder, "--released", "--from", iso_time(START + 2 * DAY))["values"]) == 48

    text = run("report", folder, "--released").stdout
    assert text.count(" MW  ") == len(rows) and "allow_paper" not in text
    settings = folder / "member.toml"
    settings.write_text('corrections = "automatic"\n' + settings.read_text())
    assert "summed again unasked" in run("report", folder, "--released").stdout


def test_a_forecast_that_a_change_of_step_carried_over_is_listed_once():
    record, cluster = MemoryRecord(), Story(0).cluster
    for step, start in ((HOUR, START), (HOUR // 2, START + 2 * HOUR)):
        times = Periods.between(start, start + 2 * HOUR).times(step)
        entries = Entries.of(step, times, cluster.farms, watts=5, revision=HOUR // step)
        record.save_values(Sending(START, (Table(Quantity.FORECAST, entries),)))
    assert len(Book.among(record.read(HOUR // 2).values.tables(), HOUR // 2).forecast) == 8
    lines = Receipt("farm-01", cluster, Ledger(HOUR), record).lines()
    assert [line.key.step_seconds for line in lines] == [HOUR] * 2 + [HOUR // 2] * 4


def test_what_earlier_releases_sent_is_listed_or_named_and_their_files_are_left_alone(tmp_path):
    first, second = (
        shutil.copytree(release / "site/farm-01", tmp_path / release.name)
        for release in (stored.RELEASE, live.RELEASE)
    )
    before = contents(tmp_path)
    oldest, newer = report(first, "--released"), report(second, "--released")
    assert (oldest["values"], oldest["gaps"], len(oldest["not_kept"])) == ([], {}, 2)
    assert len(newer["values"]) > 200 and not newer["gaps"]
    assert {(v["consent"], v["sent"]) for v in newer["values"]} == {("unrecorded", None)}
    assert any("With outlook" in item for item in newer["others_learn"])
    share = report(first)
    assert share["from_files"] == share["periods"] and 0 < share["share"] < 1
    assert contents(tmp_path) == before
