"""Many regions with commuters between them, each with sixteen age groups and its own alarm at its own deaths.

The geography and the contacts are made up. Try: riskloop run examples/regions.py --set regions=20 --by region
"""

import numpy as np

import riskloop as rl


def build(regions: int = 100) -> rl.Model:
    model = rl.Model("regions", days=365)
    region = model.axis("region", range(1, regions + 1))
    age = model.axis("age", [f"{low}-{low + 4}" for low in range(0, 75, 5)] + ["75+"])

    random, years = np.random.default_rng(1), 5 * np.arange(len(age))
    sizes, places = random.lognormal(12.5, 0.8, regions), random.uniform(size=(regions, 2))
    pull = sizes * np.exp(-12 * np.linalg.norm(places[:, None] - places, axis=2))
    mixing = 0.35 + 2.5 * np.exp(-np.abs(years[:, None] - years) / 6)

    people = model.parameter(
        "population", np.outer(sizes, np.full(len(age), 1 / len(age))), over=(region, age)
    )
    contacts = model.parameter("contacts", mixing, over=(age, age.contact))
    visits = model.parameter(
        "visits",
        pull / pull.sum(axis=1, keepdims=True),
        over=(region, region.contact),
        about="where commuters go",
    )
    fatality = model.parameter("fatality", 1e-5 * np.exp(years / 8.5), over=age, bounds=(0, 1))
    beta = model.parameter("transmission_rate", 0.04, bounds=(0, 1), main=True)
    away = model.parameter(
        "commuting", 0.1, bounds=(0, 1), about="share of contacts made on visits", main=True
    )
    memory = model.parameter("memory_days", 14, bounds=(1, 90), unit="days", main=True)

    S, E, I, R, D = model.compartments("S E I R D", over=(region, age))
    model.start(I=rl.array(np.eye(regions)[0], over=region), S=people - I)

    dying = model.flow(I, D, rate=fatality / 6)
    alarm = rl.remember(dying.sum(age) / people.sum(age), mean=memory, shape=2)
    caution = rl.hill(alarm, half=1e-5, power=2)

    local = (1 - caution) * rl.mix(contacts, I / people)
    model.infection(S, E, rate=beta * ((1 - away) * local + away * rl.mix(visits, local)))
    model.flow(E, I, rate=1 / 3)
    model.flow(I, R, rate=(1 - fatality) / 6)

    model.output("daily_deaths", dying.sum(age), unit="people per day")
    model.output("caution", caution, weights=people.sum(age))
    model.metric("deaths", rl.final(D.sum()), unit="people")
    return model
