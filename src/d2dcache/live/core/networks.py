"""The network that each device is on. Its price is relative: a share of the cellular price."""

from d2dcache.live.core.heap import set_timer
from d2dcache.live.core.state import ON_WIFI, PEAK, Core
from d2dcache.runtime.compilation import inlined, loop


@inlined
def network_of(core: Core, j: int) -> int:
    """Return the network that device j is on."""
    return ON_WIFI if core.devices[j].has_wifi else int(core.status[0].network)


@inlined
def price_of(core: Core, j: int) -> float:
    """Return what a download costs device j right now."""
    return core.rules.prices[network_of(core, j)]


@inlined
def is_on_cheap_network(core: Core, j: int) -> bool:
    """Return whether device j is to download at once, since no upload would cost less."""
    return bool(network_of(core, j) != PEAK and price_of(core, j) <= core.terms[0].cheap)


@loop
def set_wifi(core: Core, j: int, has_wifi: bool) -> None:
    """Take note that device j joins or leaves a Wi-Fi of its own."""
    before = network_of(core, j)
    core.devices[j].has_wifi = has_wifi
    if network_of(core, j) != before:
        set_timer(core.switches, j, core.status[0].now, j)


@loop
def set_common_network(core: Core, network: int) -> None:
    """Take note of the network of all devices that have no Wi-Fi of their own."""
    status = core.status[0]
    if network == status.network:
        return
    status.network = network
    for j in range(status.devices):
        if not core.devices[j].has_wifi:
            set_timer(core.switches, j, status.now, j)
