"""What D2D adds to the best that an app can do without it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from d2dcache.live.core.accounts import Account
from d2dcache.live.policies import WITHOUT_D2D
from d2dcache.operation.stage import Stage
from d2dcache.scenario.code import service_cost_of
from d2dcache.scenario.settings import Settings
from d2dcache.support.units import DAY, GB

_DAYS_A_YEAR = 365
_ROUNDING = 1e-9


class Extent(NamedTuple):
    """What a run's totals are over. A period in which the data end counts as a part of one.

    Attributes:
        days: Of demand. The `daily` hours have a whole day's.
        users: All devices but helpers, whether they take part or not.
    """

    periods: float
    days: float
    users: int

    @classmethod
    def of(cls, stage: Stage) -> "Extent":
        """Return that of a stage's judged periods."""
        schedule = stage.schedule
        *earlier, last = (turn.stretch for turn in schedule.judged)
        periods = len(earlier) + 1 - schedule.shortfall
        if schedule.length == DAY:
            days = periods
        else:
            days = sum(each.demand_days for each in (*earlier, last))
        return cls(periods, days, int((~stage.scenario.helper).sum()))


@dataclass(frozen=True)
class D2DGain:
    """What `live` saves beyond the cheaper of `solo` and `alone`.

    Attributes:
        policy: Where `live` did not run, it is the cheapest that used D2D.
        saving: In money over all periods, waiting included. It is not above 0 if D2D adds nothing,
            and never above the price of downloading all that D2D carried.
        relative: That, over the cost without caching.
        upload_price, cellular_price: Per GB: the prices at which the saving would vanish, if all
            moves stayed the same. They are None if it has vanished already, or never would. A
            policy would adapt, so it can still gain beyond them: `decide` finds the real limits.
        rival, rival_relative: That cheaper one, and its relative cost.
        per_day, per_user_year: The saving in a day, and over all users, joined or not, in a year.
    """

    policy: str
    saving: float
    relative: float
    upload_price: float | None
    cellular_price: float | None
    rival: str = "alone"
    rival_relative: float | None = None
    per_day: float | None = None
    per_user_year: float | None = None


def rivals_needed(rows: Sequence[str]) -> list[str]:
    """Return the policies without D2D that must run beside these rows, for the gain to be right."""
    missing = [name for name in WITHOUT_D2D if name not in rows]
    has_gain = len(missing) < len(WITHOUT_D2D) and set(rows) - set(WITHOUT_D2D)
    return missing if has_gain else []


def gain_of(
    accounts: Mapping[str, Sequence[Account]], baseline: float, settings: Settings, extent: Extent
) -> D2DGain | None:
    """Return it from each policy's accounts, or None unless there are some with and without D2D."""

    def total(name: str, part: str = "total") -> float:
        return float(sum(getattr(account, part) for account in accounts[name]))

    rivals = [name for name in WITHOUT_D2D if name in accounts]
    others = [name for name in accounts if name not in rivals]
    if not rivals or not others:
        return None
    sending = [name for name in others if total(name, "sent")] or others
    policy = "live" if "live" in others else min(sending, key=total)
    rival, sent = min(rivals, key=total), total(policy, "sent") / GB

    # Two policies differ by chance too, and a byte that is sent spares at most one download.
    own_cost = service_cost_of(settings.service_cost)
    if own_cost is None:
        last_gb = settings.cellular_price * settings.cost_exponent
    else:
        last_gb = baseline / total(policy, "asked") * GB * own_cost.elasticity
    prices = last_gb, settings.off_peak_price, settings.wifi_price
    saving = min(total(rival) - total(policy), sent * max(price or 0.0 for price in prices))
    spared = total(rival, "at_full_price") - total(policy, "at_full_price")
    # Where the policy downloads more than its rival, the gain vanishes at a higher price.
    factor = 1 - saving / spared if saving > 0 and spared else 0.0
    has_break_even = factor > _ROUNDING and own_cost is None
    per_day = saving / extent.days
    return D2DGain(
        policy=policy,
        saving=saving,
        relative=saving / baseline,
        upload_price=settings.upload_price + saving / sent if saving > 0 else None,
        cellular_price=settings.cellular_price * factor if has_break_even else None,
        rival=rival,
        rival_relative=total(rival) / baseline,
        per_day=per_day,
        per_user_year=per_day * _DAYS_A_YEAR / extent.users,
    )
