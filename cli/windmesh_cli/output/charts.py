"""What all charts share: colours, the titled figure, and how it is saved."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

from windmesh.base.arrays import Floats
from windmesh.base.errors import InputError

INK, GREY = "#12395e", "#6b7280"
# Okabe and Ito's colours, which readers with colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
# The colour of each central interval in a fan, the widest first.
FAN = {0.98: "#d3e3f3", 0.9: "#a3c6e6", 0.5: "#5f9bd0"}


def titled_figure(title: str, origin: str, synthetic: bool, height: float = 5) -> Figure:
    figure = Figure(figsize=(11.5, height), dpi=130, layout="constrained")
    if synthetic:
        origin += " (synthetic data)"
    figure.suptitle(f"{title}: {origin}", color=INK, fontsize=14)
    return figure


def finish(axes: Axes, columns: int = 3) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=columns, frameon=False)


def save(figure: Figure, path: Path) -> None:
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in ("png", "svg", "pdf"):
        raise InputError(f"can't draw {path}: give a name that ends in .png, .svg or .pdf")
    try:
        figure.savefig(path, format=kind)
    except OSError as error:
        raise InputError(f"can't write the chart to {path}: {error.strerror}") from None


def steps(starts: ArrayLike, values: ArrayLike, step: int) -> tuple[NDArray[np.datetime64], Floats]:
    """Each period is drawn from start to end, and a third point breaks the line at a gap."""
    times = np.asarray(starts)
    edges = (times[:, None] + [0, step, step]).ravel().astype("datetime64[s]")
    line = np.repeat(np.asarray(values, np.float64), 3)
    line[2::3][np.append(np.diff(times) > step, True)] = np.nan
    return edges, line
