"""The commands of `pilot`."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from d2dcache.cli.common import (
    AsJson,
    Given,
    PeriodLength,
    Source,
    WarningOfRepeats,
    argument,
    flags,
    option,
    output_file,
    progress,
    show,
    switch,
)
from d2dcache.cli.outputs import check_are_files
from d2dcache.scenario.settings import GROUPS, Economics
from d2dcache.support.errors import InputError
from d2dcache.support.text import plural, printable
from d2dcache.support.units import format_size, parse_size

_EXTRA = "fastapi", "uvicorn", "httpx", "zeroconf", "prometheus_client"
_TLS, _PEERS, _RULES = "TLS", "Neighbours", "The controller"
_PRIVATE_VALUES = "storage", "storage_value", "caching_cost", "utility"
_OF_STUDIES_ALONE = (
    "train test daily users mobility rates demand files zipf requests_per_day cost_exponent "
    "segments previous horizon adoption link_failure strategy effort time_limit"
)
_ON_REAL_DEVICES = {
    "pricing": "tariff, or personal with --devices or --offers",
    "fill_price": "the cellular price",
    "link_rate": "20MB/s",
}


State = Annotated[Path, option("DIR", "The folder of the pilot's state.")]
Name = Annotated[str, argument("NAME", "The device's.")]
PolicyName = Annotated[
    str, option("NAME", "Any live policy of roll, or your FILE.py:NAME.", _RULES)
]
PayCap = Annotated[
    float | None,
    option("X", "The most that one device's requests and receipts cost in a day.", _RULES),
]

app = typer.Typer()


@app.callback(invoke_without_command=True)
def pilot(context: typer.Context) -> None:
    """Run the system on real devices: a controller, and an agent on each.

    Example: d2dcache pilot demo
    """
    if not all(map(_is_installed, _EXTRA)):
        raise InputError(
            "The pilot needs the extra d2dcache[pilot]. In a clone, run: pip install '.[pilot]'"
        )
    if context.invoked_subcommand is None:
        typer.echo(context.get_help())


def _is_installed(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except ImportError:
        return False


def demo(as_json: Annotated[bool, switch("--json", "Print one JSON document.")] = False) -> None:
    """Run an origin, a controller and three agents on this machine, and show the outcome.

    Example: d2dcache pilot demo
    """
    from d2dcache.pilot.demo import demo

    show(demo(), as_json)


@flags(
    *GROUPS,
    first="deadline cellular_price upload_price tariff",
    without=_OF_STUDIES_ALONE,
    usual=_ON_REAL_DEVICES,
)
def serve(
    given: Given,
    state: State,
    source: Source = None,
    host: Annotated[str, option("ADDRESS", "Where to listen.")] = "127.0.0.1",
    port: Annotated[int, option("N", "The port, or 0 for any free one.")] = 8700,
    certificate: Annotated[str | None, option("FILE", "For TLS, in PEM.", _TLS)] = None,
    key: Annotated[str | None, option("FILE", "The certificate's key.", _TLS)] = None,
    behind_proxy: Annotated[
        bool, switch("--behind-proxy", "A proxy in front of it has TLS.", _TLS)
    ] = False,
    observe: Annotated[bool, switch("--observe", "Only record. Order and pay nothing.")] = False,
    policy: PolicyName = "live",
    period: PeriodLength = None,
    pay_cap: PayCap = None,
    retention: Annotated[
        str | None, option("TIME", "Delete events after this (35d).", _RULES)
    ] = None,
) -> None:
    """Run the controller. A scenario gives it settings, and a past to start from.

    Example: d2dcache pilot serve --state pilot --deadline 10min --upload-price 0.1
    """
    from d2dcache.pilot.service import server, starting

    tls = server.tls_arguments(host, certificate, key, behind_proxy)
    scenario = starting.load_for_service(source, given)
    config = starting.configure(scenario, policy, period, pay_cap, retention, observe)
    server.serve(scenario, config, state, host, port, tls)


def publish(
    folder: Annotated[Path, argument("FOLDER", "The files, as the origin serves them.")],
    state: State,
) -> None:
    """Add each file's name, size and SHA-256 to the catalog.

    Example: d2dcache pilot publish files --state pilot
    """
    from d2dcache.pilot import operator

    new, known = operator.publish(folder, state)
    size = format_size(sum(file.size for file in new))
    already = f" The catalog had the other {known:,}." if known else ""
    print(f"Published {plural(len(new), 'new file')}, of {size} in all.{already}")


def enrol(
    name: Name,
    state: State,
    storage: Annotated[
        str | None, option("SIZE", "The most that it is paid for, if not serve's --storage.")
    ] = None,
) -> None:
    """Print a new device's token. It is not stored, so it cannot be shown again.

    Example: d2dcache pilot enrol tablet-1 --state pilot > tablet-1.token
    """
    from d2dcache.pilot import operator

    print(operator.enrol(name, state, None if storage is None else parse_size(storage)))


def revoke(
    name: Name,
    state: State,
    forget: Annotated[
        bool, switch("--forget", "Delete its events too. Its balance stays.")
    ] = False,
) -> None:
    """End a device's token.

    Example: d2dcache pilot revoke tablet-1 --state pilot --forget
    """
    from d2dcache.pilot import operator

    operator.revoke(name, state, forget)
    print(f"{printable(name)} is revoked{', and its events are deleted' if forget else ''}.")


@flags(
    Economics,
    first=" ".join(_PRIVATE_VALUES),
    without=" ".join(Economics.model_fields.keys() - set(_PRIVATE_VALUES)),
)
def agent(
    given: Given,
    controller: Annotated[str, option("URL", "The controller's address.")],
    origin: Annotated[str, option("URL", "Where the files are: NAME is at URL/NAME.")],
    token_file: Annotated[Path, option("FILE", "What `pilot enrol` printed.")],
    cache: Annotated[Path, option("DIR", "A folder of its own.")],
    port: Annotated[int, option("N", "For apps, on 127.0.0.1. 0 is any free one.")] = 8701,
    interface: Annotated[
        str | None, option("ADDRESS", "Its IPv4 address on the link that it shares with others.")
    ] = None,
    peer_port: Annotated[int, option("N", "For neighbours, on --interface.", _PEERS)] = 0,
    no_mdns: Annotated[
        bool, switch("--no-mdns", "Neighbours are reported by the platform's code.", _PEERS)
    ] = False,
    ca_file: Annotated[
        Path | None, option("FILE", "More certificates to trust, in PEM.", _TLS)
    ] = None,
) -> None:
    """Run a device's agent: an HTTP cache for its apps, which shares files with its neighbours.

    Example: d2dcache pilot agent --controller URL --origin URL --token-file FILE --cache DIR
    """
    from d2dcache.model.devices import Devices
    from d2dcache.pilot.agent.server import AgentSetup, run_agent
    from d2dcache.scenario.code import utility_of

    values = Economics.parse(given)
    numbers = values.storage, values.storage_value, values.caching_cost
    user = Devices(1, *numbers, storage_utility=utility_of(values.utility))
    setup = AgentSetup(
        controller, origin, token_file, cache, port, interface, peer_port, not no_mdns, ca_file
    )
    run_agent(setup, user)


def ledger(state: State, as_json: AsJson = False) -> None:
    """Show what each device has earned, for storage and for uploads.

    Example: d2dcache pilot ledger --state pilot --json
    """
    from d2dcache.pilot import operator

    show(operator.statement(state), as_json)


def export(state: State, out: Annotated[Path, option("FOLDER", "Where to write.")]) -> None:
    """Write the recorded contacts, requests and Wi-Fi, and a scenario that roll runs.

    Example: d2dcache pilot export --state pilot --out week
    """
    from d2dcache.pilot.state.export import export

    done = export(state, out)
    print(
        f"Wrote {plural(done.contacts, 'contact')}, {plural(done.requests, 'request')} and "
        f"{plural(done.stays, 'stay')} on Wi-Fi. For a forecast: d2dcache roll "
        f"{printable(str(done.scenario))}"
    )


@flags(*GROUPS, first="requests deadline cellular_price upload_price fill_price wait_price")
def rehearse(
    given: Given,
    source: Source = None,
    faults: Annotated[
        bool,
        switch("--faults", "Lose, repeat and delay syncs, fail transfers, and restart."),
    ] = False,
    policy: PolicyName = "live",
    period: PeriodLength = None,
    pay_cap: PayCap = None,
    moves: Annotated[str | None, output_file("Write every move that the agents made.")] = None,
    deliveries: Annotated[str | None, output_file("Write how they served each request.")] = None,
    purchases: Annotated[str | None, output_file("Write the storage that was bought.")] = None,
    as_json: AsJson = False,
) -> None:
    """Run a scenario through the real controller on a virtual clock, and set it beside roll.

    Example: d2dcache pilot rehearse scenario.toml --upload-price 0.1 --faults
    """
    from d2dcache.pilot.rehearsal.rehearse import rehearse

    check_are_files(moves=moves, deliveries=deliveries, purchases=purchases)
    with progress() as bar:
        done = rehearse(
            source,
            given,
            policy=policy,
            period=period,
            pay_cap=pay_cap,
            faults=faults,
            moves=moves,
            deliveries=deliveries,
            purchases=purchases,
            progress=bar,
        )
    show(done, as_json)


for _command in (demo, serve, publish, enrol, revoke, agent, ledger, export, rehearse):
    app.command(cls=WarningOfRepeats)(_command)
