"""The report: one HTML file with no script, which loads nothing. All text is escaped here."""

import base64
from collections.abc import Callable, Iterable, Iterator, Sequence
from html import escape

from matplotlib.figure import Figure

from windmesh.studies.cases import Record
from windmesh.studies.plan import METHODS
from windmesh_cli.analyst.reproduction import figures

VERDICTS = {True: "held", False: "FAILED", None: "n/a"}

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1f2937; background: white;
  max-width: 64rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1, h2 { color: #12395e; line-height: 1.2 }
h2 { margin-top: 2.5rem }
figure { margin: 1.5rem 0 }
figure img { width: 100%; min-width: 40rem }
figcaption, small { color: #57606e; font-size: .875rem }
.scroll { overflow-x: auto }
.notice { background: #fff6e0; border-left: 4px solid #e69f00; padding: .5rem 1rem }
table { border-collapse: collapse; width: 100%; font-size: .9rem; margin: 1rem 0;
  font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .35rem .6rem;
  border-bottom: 1px solid #e5e7eb }
.held { color: #00694d } .failed { color: #b42318 }
"""


def tally(results: Record) -> str:
    counts = []
    for method in METHODS:
        verdicts = [claim[method]["held"] for claim in results["claims"]]
        judged = len(verdicts) - verdicts.count(None)
        counts.append(f"{verdicts.count(True)} of {judged} for {method}")
    return f"Claims that held: {', and '.join(counts)}."


def render(results: Record) -> str:
    title = escape(f"The paper's case studies on {results['data']['name']}")
    sections = (_introduction, _claims, _case_1, _case_2, _case_3, _case_4, _case_5, _sweeps)
    body = "\n".join(part for section in sections for part in section(results))
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n"
        f"<body>\n<h1>{title}</h1>\n{body}\n</body>\n</html>\n"
    )


def _introduction(results: Record) -> Iterator[str]:
    data = results["data"]
    origin = [data["note"]] if data["note"] else []
    if data["synthetic"]:
        origin.insert(0, "The data is synthetic: no real farm made it.")
    unknown = (
        "The set does not say whether its readings are measured, simulated or model-derived. "
        "State that, and the data's credit, with --note."
    )
    for notice in (*results["warnings"], *(origin or [unknown])):
        yield f'<p class="notice">{escape(notice)}</p>'
    yield _text(
        "This repeats section VI of Jia, Shen and Wang, “A Distributed Probabilistic Modeling "
        "Algorithm for the Aggregated Power Forecast Error of Multiple Newly Built Wind Farms”, "
        "on a simulated network. “paper” is the published method with its misprints corrected, and "
        "“exact” is windmesh's default. The data, the graph and the prior are not the paper's, so "
        "a claim that fails here may have held there."
    )
    training, test = (
        f"{period['periods']:,} periods from {period['start'][:10]}"
        for period in (data["training"], data["test"])
    )
    yield _text(
        f"{len(data['sites'])} farms, {data['capacity_mw']:,.6g} MW. Training: {training}. "
        f"Test: {test}. {results['units']} Divide an RMSE by the capacity to have it per MW."
    )


def _claims(results: Record) -> Iterator[str]:
    yield "<h2>The paper's claims</h2>"
    yield _text(
        f"{tally(results)} The criteria are ours, and are the same for every set. The paper gives "
        "no unit for its RMSEs of 0.006 and 0.1, and we read both as per unit of capacity."
    )
    rows = []
    for claim in results["claims"]:
        cells = [
            escape(claim["section"]),
            f"{escape(claim['claim'])}<br><small>{escape(claim['criterion'])}</small>",
        ]
        for verdict in (claim[method] for method in METHODS):
            word = VERDICTS[verdict["held"]]
            cells.append(f'<b class="{word.lower()}">{word}</b><br>{escape(verdict["measured"])}')
        rows.append(cells)
    yield _markup_table(["section", "claim and criterion", *METHODS], rows)


def _case_1(results: Record) -> Iterator[str]:
    yield "<h2>Case 1: correctness</h2>"
    threshold = results["data"]["threshold_km"]
    layout = (
        "The set has no coordinates, so the farms form a ring with chords."
        if threshold is None
        else f"Farms within {threshold:.1f} km are linked, and the DCC's place is arbitrary."
    )
    yield _figure(figures.graph, results, f"Fig. 3. The graph. {layout} Key farms are black.")
    yield _figure(
        figures.node_errors,
        results,
        "Fig. 4. Left: for paper, the benchmark is fitted to all the farms' estimates together, as "
        "in the paper; for exact, to the true totals. Right: how far those estimates are from the "
        "true totals, which the paper does not show.",
    )
    yield _figure(
        figures.training_marginals,
        results,
        "Fig. 5. The DCC's marginals on the training periods. The paper's method counts each "
        "period once for every farm, so the prior weighs less in it than in exact or in a farm's "
        "fit alone.",
    )
    runs = {method: results["case1"][method] for method in METHODS}
    yield _table(
        ["cost of this fit", "EM iterations", "messages"],
        ([name, f"{run['iterations']:,}", f"{run['messages']:,}"] for name, run in runs.items()),
    )


def _case_2(results: Record) -> Iterator[str]:
    yield "<h2>Case 2: the loss of the DCC</h2>"
    yield _figure(
        figures.heaviest_components,
        results,
        "Fig. 6. The means, at every node, of the three components that are heaviest at the DCC. "
        "A flat line means that the nodes agree. The two methods fit different data, so their "
        "heaviest components need not be the same ones.",
    )


def _case_3(results: Record) -> Iterator[str]:
    case = results["case3"]
    yield "<h2>Case 3: cut links</h2>"
    yield _figure(figures.cut_links, results, "Fig. 7. The DCC's marginals with each link cut.")
    rows = []
    for index, link in enumerate(case["links"]):
        row = [" – ".join(link["farms"]) + ("" if link["km"] is None else f", {link['km']:.1f} km")]
        for cut in (case[method]["cuts"][index] for method in METHODS):
            row += [f"{max(cut['rmse_to_intact'].values()):.3f}", f"{cut['quantile_shift']:.2%}"]
        rows.append(row)
    yield _table(["link cut", *_for_each(METHODS, "RMSE", "largest quantile shift")], rows)


def _case_4(results: Record) -> Iterator[str]:
    yield "<h2>Case 4: marginals from little data</h2>"
    yield _figure(
        figures.errors_by_days,
        results,
        "Fig. 8. The marginals against the test periods. Centralized EM has the true totals and "
        "MAP's start, but no prior.",
    )
    days = results["case4"]["days"][-1]
    yield _figure(figures.marginals_on_test, results, f"Fig. 9. The marginals from {days} days.")


def _case_5(results: Record) -> Iterator[str]:
    case = results["case5"]
    yield "<h2>Case 5: the error given the forecast</h2>"
    yield _figure(
        figures.errors_by_bin,
        results,
        "Fig. 10. The error's density at each bin's centre, against the test errors in that bin. "
        "Bin n is centred on n tenths of the largest test forecast.",
    )
    yield _figure(
        figures.conditional_densities,
        results,
        f"Fig. 11. The densities from {case['density_days']} days. EM's tallest peaks are cut off.",
    )
    yield _text(
        "Reserves depend on the quantiles, which the paper does not score. On the test periods, a "
        "lower CRPS is better, and the 90% interval should cover 90%."
    )
    names = (*METHODS, "em")
    yield _table(
        ["days", *_for_each((*METHODS, "EM"), "CRPS", "covered")],
        (
            [str(days), *(cell for name in names for cell in _scores(case[name]["scores"][row]))]
            for row, days in enumerate(case["days"])
        ),
    )


def _sweeps(results: Record) -> Iterator[str]:
    sweeps = results["sweeps"]
    yield "<h2>Sweeps</h2>"
    caption = "The settings that the paper tuned without printing its results. Lower is better."
    if sweeps["threshold_unit"] != "km":
        caption += " With no coordinates, the threshold counts places on a ring of the farms."
    yield _figure(figures.sweeps, results, caption)
    by_method = _for_each(METHODS, "CRPS", "covered", "messages")
    yield _table(
        ["setting", "links", "key farms", "paper: stage 1 error", *by_method],
        (
            [f"{setting} {paper['value']:.4g}".replace("_", " ").replace(" ", "\N{NO-BREAK SPACE}")]
            + [str(paper["links"]), str(paper["key_farms"]), f"{paper['estimate_rms']:.1%}"]
            + [cell for row in (paper, exact) for cell in (*_scores(row), f"{row['messages']:,}")]
            for setting in ("components", "key_share", "threshold")
            for paper, exact in zip(*(sweeps[setting][m] for m in METHODS), strict=True)
        ),
    )


def _scores(scores: Record) -> list[str]:
    return [f"{scores['crps']:.2%}", f"{scores['coverage_90']:.1%}"]


def _for_each(methods: Iterable[str], *headers: str) -> list[str]:
    return [f"{method}: {header}" for method in methods for header in headers]


def _text(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _figure(draw: Callable[[Figure, Record], None], results: Record, caption: str) -> str:
    svg = base64.b64encode(figures.to_svg(draw, results)).decode()
    image = f'<img alt="{escape(caption)}" src="data:image/svg+xml;base64,{svg}">'
    return (
        f'<figure><div class="scroll">{image}</div>'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def _table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return _markup_table(headers, ([escape(cell) for cell in row] for row in rows))


def _markup_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(f"<th>{escape(header)}</th>" for header in headers)
    body = "\n".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in rows)
    return f'<div class="scroll"><table>\n<tr>{head}</tr>\n{body}\n</table></div>'
