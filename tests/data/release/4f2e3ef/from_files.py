import d2dcache

trace = d2dcache.synthetic_trace(devices=20, days=2, seed=1)
scenario = d2dcache.load(
    trace,
    train="9h..18h",
    deadline="30min",
    devices={"device": ["1", "2"], "storage": ["2GB", "500MB"]},
    effort=0.1,
)
result = d2dcache.plan(scenario, budget=0.2)
print(result.cost.relative, result.proven_share, result.forecast.high)

d2dcache.save_plan(result, "plan.json")
outcome = d2dcache.replay(d2dcache.load_plan("plan.json").plan, trace, "33h..42h")
print(outcome.served.d2d)
d2dcache.charts(result, scenario)["copies"].savefig("copies.pdf")
