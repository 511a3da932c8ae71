"""A fitted model as callers know it: the joint distribution, its outlook and its file."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from windmesh.base.errors import InputError
from windmesh.data.runs import Runs
from windmesh.model.file import read_fields, write_fields, write_file
from windmesh.model.joint import JointModel, Provenance
from windmesh.model.labelled import pair, table_columns
from windmesh.model.mixture import Mixture

if TYPE_CHECKING:
    from windmesh.model.outlook import Outlook


@dataclass(frozen=True, eq=False, repr=False)
class Model(JointModel):
    """What `windmesh.fit` and `windmesh.load` return.

    `JointModel` has its fields, and its answers from a forecast alone, such as `error_given`.
    """

    def outlook(
        self,
        times: ArrayLike | None = None,
        forecast: ArrayLike | None = None,
        actual: ArrayLike | None = None,
        *,
        runs: Runs | None = None,
        coverage: ArrayLike | None = None,
        forecast_coverage: ArrayLike | None = None,
        capacity: ArrayLike | None = None,
        silent: Sequence[tuple[float, ArrayLike]] | None = None,
    ) -> "Outlook":
        """The error in each period after the last known actual, given the errors so far.

        times: the starts of recent and coming periods, in any order and with any gaps.
        forecast, actual: their totals in MW. The actual is NaN where it is not known.
        runs: the later totals that are out, where `forecast` has each period's first. A run that
            was issued after a period began is not used for it.
        coverage, forecast_coverage: for each row, the share of capacity behind an error or a
            forecast. One under 1 is provisional, and is taken as a noisy measurement.
        capacity: the fleet's MW in each row, where that is not the model's.
        silent: (MW, until when) for each farm that may be switched off. The upward reserve then
            covers its loss. By default, that is the share which the latest `coverage` lacks, for as
            long again as it has lacked it and at least three hours. Give [] for none.

        pandas Series are matched by their times, and need no `times`. A DataFrame with the columns
        forecast and actual can stand for all three.
        """
        from windmesh.model.outlook import Outlook  # here, since `status` needs none of it

        if forecast is None and actual is None:
            times, forecast, actual = table_columns(times)
        if forecast is None or actual is None:
            raise InputError("give both forecast and actual, with NaN for an unknown actual")
        columns = {
            "forecast": forecast,
            "actual": actual,
            "coverage": coverage,
            "forecast_coverage": forecast_coverage,
            "capacity": capacity,
        }
        times, matched = pair(times, columns, keep_all=True)
        if times is None:
            raise InputError("give the periods' `times`, or Series with a DatetimeIndex")
        given = dict(zip(columns, matched, strict=True))
        return Outlook(self, times, runs=runs, silent=silent, **given)

    def to_json(self) -> str:
        return write_fields(
            {
                **asdict(self.provenance),
                "capacity_mw": float(self.capacity_mw),
                "samples": int(self.samples),
                "effective_samples": float(self.effective_samples),
                "forecast_range_mw": self.forecast_range_mw.tolist(),
                "prior_source": self.prior_source,
                "iterations": int(self.iterations),
                "converged": bool(self.converged),
                "em_seconds": float(self.em_seconds),
                "weights": self.weights.tolist(),
                "means": self.means.tolist(),
                "covariances": self.covariances.tolist(),
                "dynamics": self.dynamics,
            }
        )

    @staticmethod
    def from_json(text: str | bytes) -> "Model":
        return read_fields(text, _from_fields)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model as JSON. A reader sees the old file or the new one, never a part."""
        write_file(self.to_json(), path)


def load(path: str | PathLike[str]) -> Model:
    """Read a model that `Model.save` or the command wrote."""
    try:
        return Model.from_json(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"can't read the model {path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _from_fields(values: dict[str, Any]) -> Model:
    def take(kind: type) -> dict[str, Any]:
        return {f.name: values[f.name] for f in fields(kind) if f.name in values}

    return Model(Mixture(**take(Mixture)), **take(Model), provenance=Provenance(**take(Provenance)))
