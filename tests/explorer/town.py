"""A user's own model, whose texts would do harm if they were taken for HTML or TeX."""

import riskloop as rl

MARKUP = "<img src=x onerror='window.ran=1'>$$x$$"


def build(people=(6000, 4000)):
    model = rl.Model(f"town {MARKUP}", days=120, about=MARKUP, source=MARKUP)
    age = model.axis("age", ["young", MARKUP])
    population = model.parameter("population", people, over=age, positive=True)
    beta = model.parameter("transmission_rate", 0.4, bounds=(0, None), about=MARKUP, main=True)
    memory = model.parameter("memory_days", 10, bounds=(1, 90), unit=MARKUP, main=True)
    mood = model.choice("mood", ["wary", MARKUP], main=True)
    openness = model.parameter("openness", rl.windows([(30, 60, 0.5)], outside=1), bounds=(0, 1))
    mild, severe = model.parameter("mild", 0.75), model.parameter("severe", 0.25)
    model.require(abs(mild + severe - 1) < 1e-9, "mild and severe must add up to 1")
    model.require(beta < 50, "transmission is beyond belief")

    S, I, R = model.compartments("S I R", over=age)
    model.start(S=population - 5, I=5)
    prevalence = I.sum() / population.sum()
    caution = rl.hill(rl.remember(prevalence, mean=memory), half=mood.pick({"wary": 0.05, MARKUP: 0.5}))
    model.infection(S, I, rate=beta * openness * (1 - caution) * prevalence)
    model.flow(I, R, rate=mild / 4 + severe / 10)
    model.output("infected", I, unit=MARKUP, about=MARKUP)
    model.output("immune_share", R / population, weights=population)
    model.metric("ever_infected", rl.final((I + R).sum()), unit=MARKUP, about=MARKUP)
    model.metric("peak", rl.peak(I))
    return model
