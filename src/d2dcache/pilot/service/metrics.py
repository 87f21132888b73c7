"""What `/metrics` shows. All are totals: no figure names a device or a file."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from prometheus_client import Histogram, Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from d2dcache.pilot.service.runner import ServiceRunner
from d2dcache.pilot.state.ledger import total_paid

_BUCKETS = 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0


class ServiceMetrics(Collector):
    """Reads the service's own counts each time it is scraped.

    Attributes:
        refused: Requests, by the status of the answer.
    """

    def __init__(self, runner: ServiceRunner) -> None:
        self._runner = runner
        self.refused = Counter[int]()
        self.sync_seconds = Histogram(
            "d2dcache_sync_seconds",
            "The time to apply and commit a sync that is no long poll.",
            buckets=_BUCKETS,
            registry=None,
        )

    def collect(self) -> Iterator[Metric]:
        """Yield the current figures."""
        yield from self.sync_seconds.collect()
        runner, service = self._runner, self._runner.service
        storage, uploads = total_paid(runner.database)
        paid = GaugeMetricFamily("d2dcache_paid", "Money that devices have earned.", labels=["for"])
        paid.add_metric(["storage"], storage)
        paid.add_metric(["uploads"], uploads)
        yield paid
        yield _counts("refused", "Requests that were refused.", "status", self.refused)
        yield CounterMetricFamily("d2dcache_rebuilds", "Of the core.", runner.rebuilds)
        yield GaugeMetricFamily("d2dcache_learning", "1 while it learns.", bool(runner.learning))
        if service is not None:
            yield GaugeMetricFamily("d2dcache_sessions", "Devices online.", len(service.sessions))
            yield GaugeMetricFamily("d2dcache_contacts", "Pairs in contact.", service.contacts)
            yield _counts("reports", "Reports that were applied.", "kind", service.reports)
        if service is not None and service.dispatcher is not None:
            yield _counts("orders", "The core's orders.", "action", service.dispatcher.orders)


def _counts(name: str, meaning: str, label: str, counts: Mapping[Any, int]) -> Metric:
    family = CounterMetricFamily(f"d2dcache_{name}", meaning, labels=[label])
    for value, count in counts.items():
        family.add_metric([str(value)], count)
    return family
