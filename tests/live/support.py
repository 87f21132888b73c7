from d2dcache.live.world.recording import Recording
from d2dcache.live.world.simulator import Keeps, simulate


def simulated(workload, periods, drivers):
    """A run with its whole journal."""
    return simulate(Recording(workload, periods), drivers, Keeps.JOURNAL)
