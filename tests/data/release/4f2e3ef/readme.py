import d2dcache

trace = d2dcache.read_trace("trace.csv")
result = d2dcache.plan(trace, train="9h..18h", deadline="1h")
print(result.plan.files["1"], result.forecast)
print(d2dcache.replay(result.plan, trace, "33h..42h"))
