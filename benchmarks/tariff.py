"""One public tariff: what it costs, what lying gains, how it is learnt, and its speed in a city."""

import time

import d2dcache as d
from benchmarks import inputs
from benchmarks.large import PHONES
from benchmarks.tools import CASES, TRACES, markdown, ratio_row, row, timed, write_block

REFERENCE = {
    "only": "21-98",
    "train": "52043..84443",
    "estimator": "poisson",
    "cellular_price": 1,
    "devices": CASES / "people-78.csv",
}


def tariff(_):
    yield from learning()
    yield from in_the_city()


def mechanisms(_):
    if not TRACES:
        return
    done, seconds = timed(lambda: d.incentives(TRACES / "infocom06.txt", **REFERENCE))
    write_block("incentives", markdown(done.table()))
    known, lying, posted = done.mechanisms.values()
    yield row("infocom06: `incentives`", "", seconds, "60 s", seconds <= 60)
    yield row("`known`", f"{known.relative:.4f}", None, "at most 0.616", known.relative <= 0.616)
    result = f"{lying.relative:.4f}, {'settled' if done.settled else 'not settled'}"
    yield row("`lying`", result, None, "at least 0.70", lying.relative >= 0.7)
    result = f"{posted.relative:.4f} at {done.tariff:.3g}"
    yield row("`tariff`", result, None, "at most 0.650", posted.relative <= 0.65)
    gains = [each.best_lie.gain if each.best_lie else 0.0 for each in (posted, known)]
    result = "{:.2g} against {:.2g} a day".format(*gains)
    met = 20 * gains[0] <= gains[1]
    yield row("best lie, under the tariff and under offers", result, None, "a twentieth", met)


def learning():
    """40 unequal users at work. The first day is only learnt from, and 30 are judged."""
    scenario = d.load(
        d.synthetic_trace(40, 31),
        devices=_table(40),
        daily="09:00-18:00",
        deadline="30min",
        estimator="poisson",
        cellular_price=1,
        requests_per_day=5,
        effort=0.02,
        pricing="tariff",
    )
    best = d.roll(scenario, policies="roll").tariff.best_fixed
    for policy in ("roll", "live"):
        for name, factor in (("high", 5), ("low", 1 / 5)):
            learnt = d.roll(scenario, policies=policy, first_tariff=factor * best).tariff
            share = sum(learnt.savings[-10:]) / sum(learnt.fixed_savings[-10:])
            result = f"{share:.1%} of the saving at {learnt.best_fixed:.3g}"
            run = f"`{policy}`, days 21–30, from 5 times too {name}"
            yield row(run, result, None, "90%", share >= 0.9)


def in_the_city():
    settings = PHONES | {"rates": inputs.city_rates(10_000), "devices": _table(10_000)}
    del settings["storage"]
    scenario, seconds = d.load(files=100_000, **settings), {}
    for pricing in ("personal", "tariff"):
        began = time.process_time()
        result, seconds[pricing] = timed(lambda pricing=pricing: d.plan(scenario, pricing=pricing))
        figures = f"{result.cost.relative:.4f}, {time.process_time() - began:.0f} s of CPU"
        yield row(f"10,000 unequal phones, `--pricing {pricing}`", figures, seconds[pricing])
    ratio = seconds["tariff"] / seconds["personal"]
    yield ratio_row("finding the tariff, against one plan", ratio, most=5)


def _table(count):
    users = d.synthetic_devices(count)
    columns = {name: getattr(users, name) for name in ("storage", "storage_value", "caching_cost")}
    return {"device": list(users.ids), **columns}
