"""Plan paid device-to-device caching, with a proof of how good the plan is and a forecast.

The names in `__all__` are the public API. The subpackages are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from d2dcache._version import __version__

if TYPE_CHECKING:
    from d2dcache.io.documents.plans import load_plan, plan_document, save_plan
    from d2dcache.io.request_logs import read_requests
    from d2dcache.io.traces import contacts_from, read_trace
    from d2dcache.io.writing import write_trace
    from d2dcache.learning.population import synthetic_devices
    from d2dcache.learning.profile import LogProfile
    from d2dcache.learning.synthetic import synthetic_requests
    from d2dcache.learning.users import Learnt
    from d2dcache.live.policies.agents.agent import Agent
    from d2dcache.live.protocol import Caches, Event, Move, Opening, Policy
    from d2dcache.mobility.diagnostics import Inspection
    from d2dcache.mobility.generators import gamma_rates, synthetic_trace
    from d2dcache.mobility.trace import Trace
    from d2dcache.mobility.window import Window
    from d2dcache.model.cost import Cost, Outcome, Served
    from d2dcache.model.demand import Catalog, Demand
    from d2dcache.model.devices import Devices
    from d2dcache.model.logs import Requests
    from d2dcache.model.market import Market
    from d2dcache.model.plan import Plan
    from d2dcache.model.problem import Problem
    from d2dcache.model.reach import Reach
    from d2dcache.model.result import Bound, Forecast, Helping, Outlook, Result
    from d2dcache.model.submodular import SetFunction
    from d2dcache.report.figures import charts, save_charts
    from d2dcache.report.page import write_report
    from d2dcache.scenario.loading import load
    from d2dcache.scenario.scenario import Scenario
    from d2dcache.solvers.solve import solve
    from d2dcache.studies.budget import BudgetCurve, budget_curve
    from d2dcache.studies.compare import Comparison, compare
    from d2dcache.studies.decide import decide
    from d2dcache.studies.decision import Decision
    from d2dcache.studies.describe import inspect, learn
    from d2dcache.studies.incentives import Incentives, incentives
    from d2dcache.studies.plan import make_problem, plan
    from d2dcache.studies.replay import replay
    from d2dcache.studies.reproduce import Reproduction, reproduce
    from d2dcache.studies.roll import roll
    from d2dcache.studies.rolling import Rolling
    from d2dcache.studies.sweep import sweep
    from d2dcache.studies.swept import Sweep
    from d2dcache.studies.training import make_env
    from d2dcache.support.errors import DataWarning, InputError

# Each name is imported on first use, so that the command starts quickly.
_HOMES = {
    "io.documents.plans": "load_plan plan_document save_plan",
    "io.request_logs": "read_requests",
    "io.traces": "contacts_from read_trace",
    "io.writing": "write_trace",
    "learning.population": "synthetic_devices",
    "learning.profile": "LogProfile",
    "learning.synthetic": "synthetic_requests",
    "learning.users": "Learnt",
    "live.policies.agents.agent": "Agent",
    "live.protocol": "Caches Event Move Opening Policy",
    "mobility.diagnostics": "Inspection",
    "mobility.generators": "gamma_rates synthetic_trace",
    "mobility.trace": "Trace",
    "mobility.window": "Window",
    "model.cost": "Cost Outcome Served",
    "model.demand": "Catalog Demand",
    "model.devices": "Devices",
    "model.logs": "Requests",
    "model.market": "Market",
    "model.plan": "Plan",
    "model.problem": "Problem",
    "model.reach": "Reach",
    "model.result": "Bound Forecast Helping Outlook Result",
    "model.submodular": "SetFunction",
    "report.figures": "charts save_charts",
    "report.page": "write_report",
    "scenario.loading": "load",
    "scenario.scenario": "Scenario",
    "solvers.solve": "solve",
    "studies.budget": "BudgetCurve budget_curve",
    "studies.compare": "Comparison compare",
    "studies.decide": "decide",
    "studies.decision": "Decision",
    "studies.describe": "inspect learn",
    "studies.incentives": "Incentives incentives",
    "studies.plan": "make_problem plan",
    "studies.replay": "replay",
    "studies.reproduce": "Reproduction reproduce",
    "studies.roll": "roll",
    "studies.rolling": "Rolling",
    "studies.sweep": "sweep",
    "studies.swept": "Sweep",
    "studies.training": "make_env",
    "support.errors": "DataWarning InputError",
}
__all__ = [
    "Agent",
    "Bound",
    "BudgetCurve",
    "Caches",
    "Catalog",
    "Comparison",
    "Cost",
    "DataWarning",
    "Decision",
    "Demand",
    "Devices",
    "Event",
    "Forecast",
    "Helping",
    "Incentives",
    "InputError",
    "Inspection",
    "Learnt",
    "LogProfile",
    "Market",
    "Move",
    "Opening",
    "Outcome",
    "Outlook",
    "Plan",
    "Policy",
    "Problem",
    "Reach",
    "Reproduction",
    "Requests",
    "Result",
    "Rolling",
    "Scenario",
    "Served",
    "SetFunction",
    "Sweep",
    "Trace",
    "Window",
    "__version__",
    "budget_curve",
    "charts",
    "compare",
    "contacts_from",
    "decide",
    "gamma_rates",
    "incentives",
    "inspect",
    "learn",
    "load",
    "load_plan",
    "make_env",
    "make_problem",
    "plan",
    "plan_document",
    "read_requests",
    "read_trace",
    "replay",
    "reproduce",
    "roll",
    "save_charts",
    "save_plan",
    "solve",
    "sweep",
    "synthetic_devices",
    "synthetic_requests",
    "synthetic_trace",
    "write_report",
    "write_trace",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"d2dcache.{module}"), name)
    raise AttributeError(f"module 'd2dcache' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
