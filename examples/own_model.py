"""A square root as users' utility, and a policy of one's own, over five seeds."""

from pathlib import Path

import numpy as np

import d2dcache
from d2dcache import Move


class KeepFirst(d2dcache.Policy):
    """Keeps each download while there is room, and never replaces one."""

    def on_delivery(self, event, caches):
        is_new = event.file not in caches.files(event.device)
        if is_new and caches.size(event.file) <= caches.free(event.device):
            yield Move.keep(event.device, event.file)

    def on_period(self, opening, caches):
        for device in caches.devices:  # Less storage may have been bought than before.
            while caches.free(device) < 0:
                yield Move.drop(device, min(caches.files(device)))


done = d2dcache.sweep(
    d2dcache.synthetic_trace(devices=24, days=3),
    files=100,
    deadline="1h",
    requests_per_day=5,
    utility=np.sqrt,
    policies=["live", "lru", KeepFirst],
    vary={"storage_value": [0.5, 2, 4], "seed": range(5)},
    out="own_model",
    jobs=1,
)
d2dcache.charts(done)["storage_value"].savefig("own_model.pdf")
Path("own_model.tex").write_text(done.to_latex(), encoding="utf-8")
print(done)
