"""A copy of the library gets one more line in a schema, and the commands then know the setting."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import windmesh

NEW = '    retries: Annotated[int, Meta(ge=0), Setting("How often to try again.")] = 3\n'
SCRIPT = """
from pathlib import Path
from click.testing import CliRunner
from windmesh.cluster.member import load_settings, member_rosters
from windmesh.cluster.roster import next_roster
from windmesh.cluster.roster_file import RosterState
from windmesh_cli.main import cli
from windmesh_cli.setup.credentials import load_authority

def run(*arguments):
    print(CliRunner().invoke(cli, arguments).output)

run("init", "site")
file, farm = Path("site/cluster.toml"), Path("site/farm-01")
print(template := file.read_text())
for mistake in ("retries = -1", "retrys = 3"):
    file.write_text(template.replace("retries = 3", mistake))
    run("init", "site")
changed = template.replace("retries = 3", "retries = 5")
roster = next_roster(load_authority(Path("site/authority")), None, 0, text=changed)
member_rosters(farm).save(RosterState(roster))
run("accept", str(farm), "--yes")
print("the program has", load_settings(farm).cluster.retries, "and", roster.cluster.retries)
"""


def test_a_new_setting_appears_in_the_template_the_checks_and_accept(tmp_path):
    shutil.copytree(Path(windmesh.__file__).parent, tmp_path / "windmesh")
    schema = tmp_path / "windmesh" / "settings" / "cluster.py"
    schema.write_text(schema.read_text().replace("    keep_models:", f"{NEW}    keep_models:"))
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "# How often to try again.\nretries = 3\n" in done.stdout
    assert "retries must be a whole number, at least 0, without quotes, not -1." in done.stdout
    assert "Unknown setting 'retrys'. Did you mean 'retries'?" in done.stdout
    assert "retries was 3 and becomes 5" in done.stdout
    assert "the program has 3 and 5" in done.stdout
