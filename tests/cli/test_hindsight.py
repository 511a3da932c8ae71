from dataclasses import replace

from tests.planning.totals import NOW, library_outlook, timed_model, totals_at  # noqa: F401
from windmesh_cli.trial.hindsight import print_hindsight


def test_the_outlook_after_the_fit_stands_beside_what_happened(farms, timed_model, capsys):  # noqa: F811
    total = farms.total()
    print_hindsight(timed_model, total)
    reserves = library_outlook(timed_model, totals_at(farms)).reserves()
    error = total.actual[NOW] - total.forecast[NOW]
    printed = " ".join(capsys.readouterr().out.split())
    assert f"{reserves.up_mw[0]:.1f} {reserves.down_mw[0]:.1f} {error:+.1f}" in printed
    assert "fair test" not in printed

    seen_all = replace(timed_model.provenance, end=int(total.times[-1]) + 3600)
    print_hindsight(replace(timed_model, provenance=seen_all), total)
    assert "fair test" in capsys.readouterr().out
