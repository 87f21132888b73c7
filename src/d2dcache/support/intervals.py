"""Confidence intervals over replicates."""

import polars as pl
from scipy.special import stdtrit


def means_of(runs: pl.DataFrame, keys: list[str], column: str) -> pl.DataFrame:
    """Return each group's `mean`, its number of `runs`, and the `margin` of its 95% interval.

    The interval is Student's. A single run has none, so its margin is null.
    """
    values = pl.col(column)
    groups = runs.drop_nulls(column).group_by(keys, maintain_order=True)
    means = groups.agg(mean=values.mean(), error=values.std() / pl.len().sqrt(), runs=pl.len())
    student = pl.Series(stdtrit(means["runs"].to_numpy() - 1.0, 0.975))
    return means.with_columns(margin=(pl.col("error") * student).fill_nan(None)).drop("error")
