"""What changes by the clock alone: periods, days, and the network that devices are on."""

import numpy as np

from d2dcache.live.core.state import NETWORKS
from d2dcache.mobility.window import Window
from d2dcache.pilot.service.config import ServiceConfig
from d2dcache.scenario.networks import networks_of
from d2dcache.support.units import DAY


class Timetable:
    """The period, day and network at one moment.

    Attributes:
        period: The last period that has opened.
        midnight: When the day began.
        network: The network of all devices with no Wi-Fi of their own.
        next_change: When any of these next changes.
    """

    def __init__(self, config: ServiceConfig, now: float) -> None:
        self.period, *later = config.periods(now, now)
        openings = [each.start for each in later]

        days = Window([(now - 2 * DAY, now + 2 * DAY)])
        today = next(day for day in config.scenario.clock.days(days) if now < day.end)
        self.midnight = today.start

        networks = networks_of(config.scenario, (), days)
        self.network = NETWORKS[networks.common_at(np.array([now]))[0]]
        switches = networks.changes[networks.changes > now].tolist()
        self.next_change: float = min([today.end, *openings, *switches])
