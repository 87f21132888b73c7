"""Writing the moves, deliveries and purchases of one run."""

from d2dcache.io.documents.logs import write_deliveries, write_moves, write_purchases
from d2dcache.io.output import together
from d2dcache.io.source import FilePath
from d2dcache.live.world.simulator import Run
from d2dcache.operation.operation import Operation
from d2dcache.scenario.settings import Connectivity


@together()
def write_journals(
    run: Run,
    operation: Operation,
    is_named: bool,
    moves: FilePath | None,
    deliveries: FilePath | None,
    purchases: FilePath | None,
) -> None:
    """Write those files that are named.

    In the plainest case they have no columns of bytes, since programs count on that.

    Args:
        is_named: Whether the user chose the row, which is then no such case.
    """
    settings = operation.stage.scenario.settings
    bears_on_bytes = ("link_rate", *Connectivity.model_fields)
    with_bytes = is_named or any(getattr(settings, name) is not None for name in bears_on_bytes)
    if moves is not None:
        write_moves(run, operation.workload, moves, with_bytes)
    if deliveries is not None:
        write_deliveries(run, operation.workload, deliveries, with_bytes)
    if purchases is not None:
        write_purchases(run, operation.workload, operation.periods, purchases)
