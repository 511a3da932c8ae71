"""What all charts share: colours, the titled figure, and how it is saved."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from windmesh.base.errors import InputError

INK, GREY = "#12395e", "#6b7280"
# Okabe and Ito's colours, which readers with colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"


def titled_figure(title: str, origin: str, synthetic: bool, height: float = 5) -> Figure:
    figure = Figure(figsize=(11.5, height), dpi=130, layout="constrained")
    figure.suptitle(f"{title}: {origin}{' (synthetic data)' * synthetic}", color=INK, fontsize=14)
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
