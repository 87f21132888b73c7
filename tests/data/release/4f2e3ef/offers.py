import d2dcache

offers = {
    "device": ["u7"] * 5,
    "unit_payment": [0.1, 0.2, 0.35, 0.6, 1.0],
    "shared": ["0", "700MB", "1200MB", "1500MB", "1680MB"],
}
learnt = d2dcache.learn(offers)
print(learnt)
cautious = learnt.with_margin(0.95)
