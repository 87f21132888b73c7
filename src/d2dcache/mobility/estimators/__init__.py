"""From a trace to a reach. To add an estimator, write its module and list it here.

None looks at a contact time at or after its window's end. They are named and not imported, since
--help reads this list.
"""

from d2dcache.runtime.methods import BuiltIn

ESTIMATORS = {
    "auto": BuiltIn("mobility.estimators.blend:USUAL", "a validated mixture"),
    "measured": BuiltIn("mobility.estimators.measured:measured", "each pair's share of time"),
    "poisson": BuiltIn("mobility.estimators.poisson:poisson", "the paper's rates", from_paper=True),
}
