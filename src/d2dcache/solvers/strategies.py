"""The built-in strategies. To add one, write its module and list it here.

They are named and not imported, since --help reads this list.
"""

from d2dcache.runtime.methods import BuiltIn

PAPERS_METHOD = "local-search"
STRATEGIES = {
    "best": BuiltIn("solvers.bounded:best", "our plan"),
    PAPERS_METHOD: BuiltIn(
        "solvers.baselines.local_search:local_search",
        "the paper's method",
        from_paper=True,
        whole_only=True,
    ),
    "exact": BuiltIn("solvers.bounded:exact", "proven optimum of the model", whole_only=True),
    "popular": BuiltIn(
        "solvers.baselines.common_size:popular", "the same files for all", from_paper=True
    ),
    "random": BuiltIn(
        "solvers.baselines.common_size:random", "drawn by popularity", from_paper=True
    ),
    "greedy": BuiltIn("solvers.baselines.greedy:greedy", "adds the copy that saves most"),
    "probabilistic": BuiltIn(
        "solvers.baselines.probabilistic:probabilistic", "the best common chances"
    ),
}
