"""What goes wrong in a rehearsal. These rates are guesses at a bad day, and not measurements."""

from dataclasses import dataclass

from d2dcache.support.units import DAY


@dataclass(frozen=True)
class Faults:
    """The rates and durations of faults. By default there are none.

    Attributes:
        lost: The share of syncs that never arrive, and also of replies.
        late, repeated: The shares of syncs that come after a `delay`, and that then come again.
        delay: The mean delay, in seconds.
        failed_transfers: The share of transfers that fail.
        restarts: Restarts per second, of the controller and of each agent.
        downtime: The seconds that a restart takes.
        learning_time: The seconds that learning a period takes.
    """

    lost: float = 0.0
    late: float = 0.0
    repeated: float = 0.0
    delay: float = 0.0
    failed_transfers: float = 0.0
    restarts: float = 0.0
    downtime: float = 0.0
    learning_time: float = 0.0


BAD_DAY = Faults(
    lost=0.05,
    late=0.1,
    repeated=0.1,
    delay=5.0,
    failed_transfers=0.05,
    restarts=1 / DAY,
    downtime=60.0,
    learning_time=30.0,
)
