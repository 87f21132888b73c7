"""The demonstration: one synthetic workplace, under the paper's assumptions and without them."""

from dataclasses import replace

from d2dcache.learning.synthetic import synthetic_requests
from d2dcache.mobility.generators import synthetic_trace
from d2dcache.runtime.progress import Progress
from d2dcache.studies.compare import Comparison, compare
from d2dcache.studies.roll import Rolling, roll


def demonstrate(seed: int, progress: Progress | None) -> tuple[Comparison, Rolling]:
    """Return a comparison in the paper's setting, and a roll on a log of files that age."""
    trace = synthetic_trace(seed=seed)
    paper = compare(trace, deadline="1h", daily="09:00-18:00", seed=seed, progress=progress)
    live = roll(
        trace,
        requests=synthetic_requests(seed=seed, half_life="6h"),
        deadline="1h",
        file_size="20MB",
        fill_price=1.0,
        upload_price=0.1,
        effort=0.2,
        seed=seed,
        progress=progress,
    )
    about_the_trace = (
        f"This trace is synthetic: {len(trace.ids)} people at work for 4 days, "
        "whose requests can wait an hour."
    )
    about_the_log = (
        "The live caching serves a synthetic log too: ten files of 20 MB a day for each person. A "
        "push costs a tenth of cellular, and an upload a hundredth."
    )
    paper = replace(paper, notes=(about_the_trace, *paper.notes))
    return paper, replace(live, notes=(about_the_log,))
