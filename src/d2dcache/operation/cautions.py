"""What a run's figures rest on, or what holds them down, where a reader would not expect it."""

from d2dcache.mobility.kinds import caution_of
from d2dcache.operation.operation import Operation
from d2dcache.support.money import format_tariff, in_currency


def cautions_of(operation: Operation) -> tuple[str, ...]:
    """Return the sentences that must come before any of its figures."""
    stage, settings = operation.stage, operation.stage.scenario.settings
    cautions = [] if settings.mobility is None else [caution_of(settings.mobility)]
    if not stage.is_real:
        cautions.append(
            "The requests are made up: with no timed log of these devices, they are drawn from the "
            "demand, and vary with --seed."
        )
    cautions += stage.openings[-1].history.training.notes_on_hours
    if nobody_offers(operation):
        highest = max(period.problem.market.devices.tariff or 0.0 for period in operation.periods)
        with in_currency(settings.currency):
            cautions.append(
                "Nobody offered storage for even one file, at a tariff of up to "
                f"{format_tariff(highest)} per GB and day."
            )
    return tuple(cautions)


def nobody_offers(operation: Operation) -> bool:
    """Return whether there is a tariff, and it never buys room for a file on any user's device."""
    markets = [period.problem.market for period in operation.periods]
    return all(
        market.devices.tariff is not None
        and market.devices.room[~market.devices.helper].max() < market.catalog.sizes.min()
        for market in markets
    )
