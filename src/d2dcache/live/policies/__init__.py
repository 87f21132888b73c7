"""The built-in policies. To add one, write its module and list it here.

They are named and not imported, so that each is loaded and compiled only when it is asked for.
"""

from d2dcache.runtime.methods import BuiltIn

POLICIES = {
    "lru": BuiltIn("live.policies.keeping:LRU", "keeps the latest downloads"),
    "lfu": BuiltIn("live.policies.keeping:LFU", "keeps the most frequent"),
    "live": BuiltIn("live.policies.live:POLICY", "caches by expected saving"),
    "solo": BuiltIn("live.policies.live:SOLO", "live with D2D off"),
    "alone": BuiltIn("live.policies.keeping:ALONE", "no D2D and no waiting"),
    "sieve": BuiltIn("live.policies.sieve:POLICY", "SIEVE eviction"),
    "gdsf": BuiltIn("live.policies.gdsf:POLICY", "evicts by frequency and size"),
    "qlru": BuiltIn("live.policies.qlru:POLICY", "keeps what neighbours lack"),
    "votes": BuiltIn("live.policies.votes:POLICY", "caches by users' votes"),
    "qcr": BuiltIn("live.policies.qcr:POLICY", "copies what was hard to find"),
}
WITHOUT_D2D = "solo", "alone"  # What D2D adds is measured against the cheaper of these.
