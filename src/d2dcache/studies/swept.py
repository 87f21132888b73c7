"""What `sweep` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from d2dcache.support.intervals import means_of
from d2dcache.support.printing import Publishable


@dataclass(frozen=True, eq=False)
class Sweep(Publishable):
    """What `sweep` returns. Print it for a table.

    Attributes:
        results: A row per finished run, or per run and policy, as in results.csv. A varied setting
            that is a number is one here too, in seconds or bytes if it has a unit.
        varied: The settings that vary, other than the strategy and seed.
        failures: Each failed run's settings, and the cause.
        resumed: How many runs were already there.
    """

    _summary = "series:of_sweep"

    results: pl.DataFrame
    varied: tuple[str, ...]
    failures: tuple[tuple[dict[str, str], str], ...]
    resumed: int
    # For each varied setting that is a number, how its values were typed.
    _labels: Mapping[str, Mapping[float, str]] = field(default_factory=dict, repr=False)
    _made_by: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @property
    def _provenance(self) -> Mapping[str, Any]:
        return self._made_by

    @property
    def measure(self) -> str:
        """The column to judge by: "replayed" where there is a test window, or else "relative"."""
        is_replayed = "replayed" in self.results.columns and len(self.results) > 0
        all_replayed = is_replayed and not self.results["replayed"].has_nulls()
        return "replayed" if all_replayed else "relative"

    @property
    def means(self) -> pl.DataFrame:
        """The mean `cost` over seeds, and the `margin` of its 95% interval, or 0 for one run."""
        return self.to_frame().with_columns(pl.col("margin").fill_null(0))

    def to_frame(self) -> pl.DataFrame:
        """Return `means`, with a null margin where there is only one run."""
        means = means_of(self.results, [*self.varied, "strategy"], self.measure)
        return means.rename({"mean": "cost"})

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON document. It has the varied settings as they were typed."""
        return {
            "results": as_typed(self.results, self).to_dicts(),
            "failures": [{"run": run, "error": cause} for run, cause in self.failures],
            "resumed": self.resumed,
            "provenance": dict(self._provenance),
        }


def as_typed(frame: pl.DataFrame, done: Sweep) -> pl.DataFrame:
    """Return rows of a sweep with its varied settings as the user wrote them, such as "5min"."""
    return frame.with_columns(
        pl.col(name).replace_strict(dict(labels), return_dtype=pl.String)
        for name, labels in done._labels.items()
    )
