"""The paper's two experiments as sweeps, with our default beside its strategies.

In both, the file of rank f is asked for in proportion to f^−γ, the deadline is 300 s, and the cost
is (Q(P) + payments) / Q(1). In Wang, Zhang and Letaief, arXiv 1705.03429, they are:

    Figure 2    50 files, λ_ij drawn from Gamma(4.43, 1/1088), judged by the model
    Figure 3    500 files, λ_ij from Infocom 2006's first daytime, replayed on its second
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl

from d2dcache._version import __version__
from d2dcache.io.settings import TraceSettings
from d2dcache.io.source import FilePath
from d2dcache.io.traces import load_trace
from d2dcache.runtime.progress import Progress
from d2dcache.studies.sweep import sweep
from d2dcache.studies.swept import Sweep
from d2dcache.support.arrays import Bools, Floats
from d2dcache.support.errors import InputError
from d2dcache.support.printing import Publishable
from d2dcache.support.units import DAY, HOUR

USERS = (4, 8, 12, 16, 20)
EXPONENTS = (0.4, 0.6, 0.8, 1.0, 1.2)
# Infocom 2006: the participants' ids, and 09:00 on the first day in each published layout. The
# four-column copy's clock starts 5,497 s after the original's.
PARTICIPANTS = "21-98"
FIRST_MORNING = {"copy": 52_043.0, "original": 57_540.0}
_PAPER = ("local-search", "popular", "random")


@dataclass(frozen=True, eq=False)
class Reproduction(Publishable):
    """What `reproduce` returns: a sweep for each experiment. Print it for the paper's claims."""

    _summary = "series:of_reproduction"

    sweeps: dict[str, Sweep]

    @property
    def claims(self) -> list[dict[str, Any]]:
        """Each claim, its measure over all settings, and in how many of them it holds."""
        gamma = _costs(self.sweeps["gamma"])
        found = [
            _near_optimal("Local search is near optimal", gamma["local-search"], gamma["exact"]),
            _near_optimal("(Our default is)", gamma["best"], gamma["exact"]),
            *_beats_baselines("Gamma rates", gamma),
        ]
        if "infocom" in self.sweeps:
            infocom = _costs(self.sweeps["infocom"])
            ours = _costs(self.sweeps["infocom-default"])["best"]
            found += _beats_baselines("Infocom, next day", infocom)
            found.append(_beats("(Our default beats it there)", ours, infocom["local-search"]))
        return found

    @property
    def _provenance(self) -> Mapping[str, Any]:
        experiments = {name: dict(run._provenance) for name, run in self.sweeps.items()}
        return {"version": __version__, "experiments": experiments}

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON document."""
        return {
            "claims": self.claims,
            "experiments": {name: run.to_dict() for name, run in self.sweeps.items()},
            "provenance": dict(self._provenance),
        }

    def to_frame(self) -> pl.DataFrame:
        """Return a row for each of the `claims`. The `sweeps` have frames of their own."""
        return pl.DataFrame(self.claims)


def _near_optimal(text: str, costs: Floats, optimum: Floats) -> dict[str, Any]:
    measure = "cost over the optimum, within 5%"
    return _claim(text, measure, costs / optimum - 1, costs <= 1.05 * optimum)


def _beats_baselines(experiment: str, costs: dict[str, Floats]) -> list[dict[str, Any]]:
    return [
        _beats(f"It beats {rival} caching ({experiment})", costs["local-search"], costs[rival])
        for rival in ("popular", "random")
    ]


def _beats(text: str, costs: Floats, rival: Floats) -> dict[str, Any]:
    return _claim(text, "cost saved over it", 1 - costs / rival, costs < rival)


def _claim(text: str, measure: str, values: Floats, holds: Bools) -> dict[str, Any]:
    return {
        "claim": text,
        "measure": measure,
        "mean": float(values.mean()),
        "lowest": float(values.min()),
        "highest": float(values.max()),
        "holds": int(holds.sum()),
        "of": len(values),
    }


def _costs(done: Sweep) -> dict[str, Floats]:
    groups = done.means.partition_by("strategy", as_dict=True, maintain_order=True)
    return {str(name): group["cost"].to_numpy() for (name,), group in groups.items()}


def reproduce(
    trace: FilePath | None = None,
    *,
    out: FilePath,
    seeds: int = 3,
    train: str | None = None,
    test: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Reproduction:
    """Run the experiments of Wang, Zhang and Letaief, each as a sweep in a folder under `out`.

    Args:
        trace: Infocom 2006, as the six-column original or the four-column copy. Without it, only
            the first experiment runs.
        seeds: Draws of the rates, and of the random strategy.
        train, test: Windows to use in place of the first two daytimes, 09:00–18:00.
        jobs, scheduler, progress: As for `sweep`.

    Raises:
        InputError: The trace cannot be used, or a run failed.
    """
    experiments: dict[str, Any] = {}
    if trace is not None:
        read = load_trace(trace, TraceSettings.parse({"only": PARTICIPANTS}))
        morning = FIRST_MORNING["original" if read.columns >= 6 else "copy"]
        daytimes = [f"{start:.0f}..{start + 9 * HOUR:.0f}" for start in (morning, morning + DAY)]
        settings = {"trace": read.trace, "train": train or daytimes[0], "test": test or daytimes[1]}
        vary: Any = {"zipf": EXPONENTS, "strategy": _PAPER, "seed": range(seeds)}
        experiments["infocom"] = vary, settings | {"estimator": "poisson"}
        experiments["infocom-default"] = {"zipf": EXPONENTS, "strategy": ("best",)}, settings
    strategies = "exact", "best", *_PAPER
    vary = {"users": USERS, "zipf": EXPONENTS, "strategy": strategies, "seed": range(seeds)}
    experiments["gamma"] = vary, {"files": 50}
    sweeps = {}
    for name, (vary, settings) in experiments.items():
        sweeps[name] = sweep(
            vary=vary,
            out=Path(out) / name,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
            **settings,
        )
        for run, cause in sweeps[name].failures[:1]:
            raise InputError(f"The run {run} of {name} failed: {cause}")
    return Reproduction(sweeps)


def side_by_side(done: Reproduction) -> dict[str, Sweep]:
    """Return a sweep per experiment, with our default among the second's strategies."""
    shown = {"gamma": done.sweeps["gamma"]}
    if "infocom" in done.sweeps:
        both = pl.concat([done.sweeps[name].results for name in ("infocom-default", "infocom")])
        shown["infocom"] = replace(done.sweeps["infocom"], results=both)
    return shown
