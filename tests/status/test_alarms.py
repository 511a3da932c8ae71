import re
from dataclasses import replace

import pytest

from tests.status.control_room import RULES, promtool
from windmesh.base.troubles import Code, Trouble, one_for_each_cause
from windmesh.cluster.fleet import DCC, Cluster, peers
from windmesh.data.site import Site
from windmesh.protocol.jobs import Method, Outcome, Result
from windmesh.status.alarms import BRIEF_SECONDS, NOTES, Onsets
from windmesh.status.member import FitStatus, MemberStatus
from windmesh.status.overview import overview, with_hearsay
from windmesh_cli.control_room.status_text import status_text
from windmesh_node.web.metrics import status_metrics

CLUSTER = Cluster.of(Site(f"farm-{i}", 10) for i in range(5))
OLD = Trouble.of(Code.OLD_ACTUALS, age="3 hours", until="noon")
AWAITED = Trouble.of(Code.ACTUALS_AWAITED, farms="farm-1")


def status(name, *troubles, **fields):
    plain = MemberStatus(name, peers(CLUSTER, name), None, None, "", CLUSTER.fingerprint, 1)
    return replace(plain.with_troubles(troubles), **fields)


def view(*statuses, make=overview, down=()):
    survey = {name: status(name) for name in CLUSTER.members} | {s.name: s for s in statuses}
    return make(CLUSTER, survey | {name: f"{name} at its address: silent" for name in down})


def test_one_cause_at_five_farms_is_one_alarm_and_one_line():
    trouble = Trouble.of(Code.NEEDS_ACCEPTANCE, serial=3)
    found = view(*(status(farm, trouble) for farm in CLUSTER.farms))
    assert found["alarms"] == [vars(trouble) | {"members": list(CLUSTER.farms), "part_of": None}]
    assert found["members"][0]["troubles"] == [vars(trouble)]
    assert status_text(CLUSTER, found).count("acceptance") == 1


def test_details_that_differ_are_given_as_an_example():
    slow = [status(f"farm-{i}", Trouble.of(Code.CLOCK, lead=f"{i} hours behind")) for i in (2, 3)]
    (alarm,) = view(*slow)["alarms"]
    assert alarm["members"] == ["farm-2", "farm-3"]
    assert alarm["cause"].startswith("at farm-2, for example, its clock is 2 hours behind")


def test_members_that_are_down_are_one_alarm_unless_a_peer_has_a_link_with_them():
    (alarm,) = view(down=["farm-1", DCC])["alarms"]
    assert (alarm["code"], alarm["members"]) == ("down", ["farm-1", DCC])
    assert status_text(CLUSTER, view(down=["farm-1", DCC])).count(alarm["remedy"]) == 1
    assert view(down=["farm-1", "farm-2"], make=with_hearsay)["alarms"] == []


def test_a_warning_at_every_node_names_none_and_a_note_is_no_alarm():
    found = view(*(status(name, warnings=(AWAITED, OLD)) for name in (*CLUSTER.farms, DCC)))
    assert found["alarms"] == [vars(OLD) | {"members": [], "part_of": None}]
    assert status_text(CLUSTER, found).endswith(f"\n\n{OLD}")


def test_what_follows_from_silent_farms_is_one_message_with_them_and_keeps_its_code():
    silent = Trouble.of(Code.FARM_NO_DATA, farms="farm-1 and farm-2", are="are")
    warnings = OLD, silent, AWAITED
    [message] = map(str, one_for_each_cause(warnings))
    assert ("curtailed" in message, "3 hours old" in message) == (True, True)
    assert one_for_each_cause([OLD, AWAITED]) == [OLD, AWAITED]

    found = view(*(status(name, warnings=warnings) for name in (*CLUSTER.farms, DCC)))
    parts = {alarm["code"]: alarm["part_of"] for alarm in found["alarms"]}
    assert parts == {"old_actuals": "farm_no_data", "farm_no_data": None}
    assert status_text(CLUSTER, found).endswith(f"\n\n{message}")


def test_a_code_that_only_a_later_version_knows_is_an_alarm():
    newer = status(DCC, Trouble("new", "odd."))
    assert [alarm["code"] for alarm in view(newer)["alarms"]] == ["new"]


def test_a_trouble_that_is_often_brief_counts_once_it_has_lasted():
    late = status(DCC, warnings=(Trouble.of(Code.FARM_NO_DATA, farms="farm-1", are="is"),))
    onsets = Onsets()
    story = [(late, 0), (late, 29), (status(DCC), 31), (late, 33), (late, 33 + BRIEF_SECONDS)]
    woken = [bool(view(onsets.mark(CLUSTER, each, now))["alarms"]) for each, now in story]
    assert woken == [False, False, False, False, True]


def test_a_trial_and_a_round_that_waits_are_facts():
    refused = Outcome(Result.BAD_INPUT, "too few periods")
    fit = FitStatus("ab", Method.EXACT, "operator", False, 1000, "", "", 0, refused, trial=True)
    found = view(status(DCC, fit=fit, round_awaits=("farm-1", "farm-4")))
    text = status_text(CLUSTER, found)
    assert found["alarms"] == []
    assert "ab, a trial requested by operator" in text
    assert "waits for new runs from farm-1, farm-4" in text


@pytest.mark.parametrize(("warnings", "count"), [((AWAITED,), 0), ((AWAITED, OLD), 1)])
def test_the_metrics_have_the_outlooks_warnings(warnings, count):
    families = {f.name: f.samples for f in status_metrics(status(DCC, warnings=warnings), ())}
    assert families["windmesh_problems"][0].value == count
    raised = {sample.labels["code"] for sample in families["windmesh_trouble"] if sample.value}
    assert raised == {warning.code for warning in warnings}


def test_each_code_that_needs_a_person_has_one_rule_which_says_what_to_do():
    text = RULES.read_text()
    ruled = "|".join(re.findall(r'code=~?"(.*?)"', text)).split("|")
    kinds = next(f for f in status_metrics(status(DCC), ()) if f.name == "windmesh_trouble")
    assert sorted(ruled) == sorted({sample.labels["code"] for sample in kinds.samples} - NOTES)
    assert text.count("- alert:") == text.count("  action:") == text.count("  for:")


def test_the_rules_pass_their_own_tests():
    promtool("check", "rules", RULES)
    promtool("test", "rules", RULES.with_name("alerts_test.yml"))
