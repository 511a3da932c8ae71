"""The paper's claims, each with a criterion that is the same for every set of data.

Where the paper gives a number, the criterion uses it. Where it says "little" or "almost the
same", the number is ours. A judge returns what was measured and whether the claim held, or None
where the claim says nothing about that method.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean
from typing import TypeAlias

from windmesh.cluster.fleet import DCC
from windmesh.protocol.jobs import Method
from windmesh.settings.cluster import KEY_SHARE
from windmesh.studies.cases import Record
from windmesh.studies.measures import MARGINALS
from windmesh.studies.plan import METHODS

Verdict: TypeAlias = tuple[str, bool | None]
Judge: TypeAlias = Callable[[Record, str], Verdict]

_ONE_MODEL: Verdict = "all nodes have one model", None
_NO_BINS: Verdict = "no forecast bin has enough test periods", None


@dataclass(frozen=True)
class _Claim:
    """One statement of the paper, and the test that it is judged by."""

    section: str
    statement: str
    criterion: str
    judge: Judge


_CLAIMS: list[_Claim] = []


def judge_claims(results: Record) -> list[Record]:
    return [
        {
            "id": claim.judge.__name__.lstrip("_"),
            "section": claim.section,
            "claim": claim.statement,
            "criterion": claim.criterion,
        }
        | {
            method: dict(zip(("measured", "held"), claim.judge(results, method), strict=True))
            for method in METHODS
        }
        for claim in _CLAIMS
    ]


def _claim(section: str, statement: str, criterion: str) -> Callable[[Judge], Judge]:
    def register(judge: Judge) -> Judge:
        _CLAIMS.append(_Claim(section, statement, criterion, judge))
        return judge

    return register


@_claim(
    "IV.A",
    "Stage 1 gives every farm the total.",
    "Every farm's estimate is within 1% of capacity (RMS).",
)
def _stage_1(results: Record, method: str) -> Verdict:
    errors = results["case1"][method]["estimate_rms"].values()
    return f"off by {_span(errors, '.1%')}", max(errors) <= 0.01


@_claim(
    "IV.A",
    "The readings stay private.",
    "Under 1% of readings can be read to 1 kW from a farm's first message.",
)
def _privacy(results: Record, method: str) -> Verdict:
    share = results["case1"][method]["readings_recovered"]
    return f"{share:.0%} recovered", share < 0.01


@_claim(
    "VI.B",
    "Every node matches centralized MAP.",
    "RMSE of the actual's marginal is below the paper's 0.006 at every node.",
)
def _matches_centralized(results: Record, method: str) -> Verdict:
    gaps = _from_benchmark(results, method).values()
    return _span(gaps, ".4f"), max(gaps) < 0.006


@_claim("V.A", "Key farms are the more accurate.", "Their mean RMSE is below the other farms'.")
def _key_farms(results: Record, method: str) -> Verdict:
    gaps, keys = _from_benchmark(results, method), results["data"]["key_farms"]
    if len(set(gaps.values())) == 1:
        return _ONE_MODEL
    key = fmean(gaps[farm] for farm in keys)
    other = fmean(gap for node, gap in gaps.items() if node not in (*keys, DCC))
    return f"{key:.4f} against {other:.4f}", key < other


@_claim("VI.B", "The DCC's model is the best.", "Its RMSE is the lowest of all nodes'.")
def _dcc_is_best(results: Record, method: str) -> Verdict:
    gaps = _from_benchmark(results, method)
    if len(set(gaps.values())) == 1:
        return _ONE_MODEL
    place = 1 + sum(gap < gaps[DCC] for gap in gaps.values())
    return f"place {place} of {len(gaps)}", place == 1


@_claim(
    "VI.B",
    "The marginals match the training histogram.",
    "Mean RMSE is at most 1.25 times that of centralized MAP on the true totals.",
)
def _matches_histogram(results: Record, method: str) -> Verdict:
    case = results["case1"]
    own, central = _misfit(case[method]["nodes"][DCC]), _misfit(case["centralized_on_totals"])
    return f"{own:.3f} against {central:.3f}", own <= 1.25 * central


@_claim(
    "VI.B",
    "A farm that fits its own estimate alone does worse.",
    "Every such fit is further from the training histogram than the DCC's.",
)
def _alone_is_worse(results: Record, method: str) -> Verdict:
    if method == Method.EXACT:
        return "farms hold the total, not estimates", None
    case = results["case1"]
    own = _misfit(case[method]["nodes"][DCC])
    return _count((_misfit(alone) > own for alone in case["alone"].values()), "worse at", "farms")


@_claim(
    "VI.C",
    "The heaviest components are almost the same at all nodes.",
    "Their means differ by at most 1% of capacity.",
)
def _nodes_agree(results: Record, method: str) -> Verdict:
    spread = results["case2"][method]["largest_spread"]
    return f"{spread:.2%}", spread <= 0.01


@_claim(
    "VI.C",
    "Any farm can stand in for the DCC.",
    "With the DCC down, no farm's error quantiles are over 1% of capacity from the DCC's.",
)
def _survives_dcc(results: Record, method: str) -> Verdict:
    shifts = results["case2"][method]["quantile_shift_without_dcc"].values()
    return _span(shifts, ".2%"), max(shifts) <= 0.01


@_claim(
    "VI.D",
    "A cut link makes little difference.",
    "No cut moves a marginal by an RMSE over 0.05, half of what the paper calls a good fit.",
)
def _survives_cuts(results: Record, method: str) -> Verdict:
    gaps = [max(cut["rmse_to_intact"].values()) for cut in results["case3"][method]["cuts"]]
    return _span(gaps, ".3f"), max(gaps) <= 0.05


@_claim(
    "VI.E",
    "One day of data gives an RMSE of about 0.1.",
    "Both marginals are within 0.15 of the test histogram.",
)
def _one_day(results: Record, method: str) -> Verdict:
    actual, forecast = (results["case4"][method]["rmse"][name][0] for name in MARGINALS)
    return f"{actual:.2f} and {forecast:.2f}", max(actual, forecast) <= 0.15


@_claim(
    "VI.E",
    "The marginals improve with more data.",
    "Both have a lower RMSE with the most days than with one.",
)
def _marginals_improve(results: Record, method: str) -> Verdict:
    series = results["case4"][method]["rmse"].values()
    text = ", ".join(f"{errors[0]:.2f} → {errors[-1]:.2f}" for errors in series)
    return text, all(errors[-1] < errors[0] for errors in series)


@_claim(
    "VI.E",
    "The marginals always beat EM's.",
    "RMSE is lower for both marginals at every length of training.",
)
def _marginals_beat_em(results: Record, method: str) -> Verdict:
    own, em = (results["case4"][name]["rmse"].values() for name in (method, "em"))
    return _lower(own, em)


@_claim(
    "VI.E",
    "The curves are smooth where EM's have many peaks.",
    "With the most days, the two marginals have at most half as many peaks as EM's.",
)
def _smooth(results: Record, method: str) -> Verdict:
    own, em = (results["case4"][name]["peaks"] for name in (method, "em"))
    return f"{own} against {em}", 2 * own <= em


@_claim(
    "VI.F",
    "The conditional densities improve with more data.",
    "The mean RMSE over the bins falls at each longer training.",
)
def _conditionals_improve(results: Record, method: str) -> Verdict:
    if not (rows := _filled_bins(results, method))[0]:
        return _NO_BINS
    means = [fmean(row) for row in rows]
    return " → ".join(f"{mean:.2f}" for mean in means), all(a > b for a, b in pairwise(means))


@_claim(
    "VI.F",
    "The conditional densities always beat EM's.",
    "RMSE is lower in every bin at every length of training.",
)
def _conditionals_beat_em(results: Record, method: str) -> Verdict:
    own, em = (_filled_bins(results, name) for name in (method, "em"))
    return _lower(own, em) if own[0] else _NO_BINS


@_claim("VI.A", "20 components are best.", "Test RMSE is within 2% of the sweep's lowest.")
def _components(results: Record, method: str) -> Verdict:
    return _near_best(results["sweeps"]["components"][method], 20, "g")


@_claim("VI.A", "A key share of 30% is best.", "Test RMSE is within 2% of the sweep's lowest.")
def _key_share(results: Record, method: str) -> Verdict:
    return _near_best(results["sweeps"]["key_share"][method], KEY_SHARE, ".0%")


def _from_benchmark(results: Record, method: str) -> dict[str, float]:
    nodes = results["case1"][method]["nodes"]
    return {name: node["rmse_to_benchmark"]["actual"] for name, node in nodes.items()}


def _misfit(fit: Record) -> float:
    return fmean(fit["rmse_to_histogram"].values())


def _filled_bins(results: Record, name: str) -> list[list[float]]:
    return [[e for e in row if e is not None] for row in results["case5"][name]["rmse"]]


def _span(values: Iterable[float], style: str) -> str:
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(format(ordered[end], style) for end in (0, -1)))


def _count(outcomes: Iterable[bool], before: str, after: str) -> Verdict:
    held = list(outcomes)
    return f"{before} {sum(held)} of {len(held)} {after}", all(held)


def _lower(own: Iterable[list[float]], other: Iterable[list[float]]) -> Verdict:
    pairs = (pair for rows in zip(own, other, strict=True) for pair in zip(*rows, strict=True))
    return _count((ours < theirs for ours, theirs in pairs), "lower in", "cases")


def _near_best(sweep: list[Record], chosen: float, style: str) -> Verdict:
    errors = {row["value"]: row["rmse"] for row in sweep}
    if len(set(errors.values())) == 1:
        return "the setting changes nothing", None
    best = min(errors, key=errors.__getitem__)
    text = f"{errors[chosen]:.3f}; lowest {errors[best]:.3f}, at {best:{style}}"
    return text, errors[chosen] <= 1.02 * errors[best]
