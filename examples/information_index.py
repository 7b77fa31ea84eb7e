"""Parents vaccinate by what they remember of the disease, and a fading memory sustains waves.

After d'Onofrio, Manfredi and Salinelli (2007), Theor. Popul. Biol. 71:301-317.
The equations and values are a reconstruction, not compared with the paper's text; the sensitivity is ours.

    riskloop run examples/information_index.py --plot waves.png
    riskloop run examples/information_index.py --set memory_days=10 --plot damped.png
"""

import riskloop as rl

model = rl.Model(
    "information-index",
    days=100 * 365,
    about="Parents vaccinate by what they remember of the disease, and a fading memory sustains waves.",
    source="After d'Onofrio, Manfredi and Salinelli (2007); a reconstruction.",
)
parameter = model.parameter

r0 = parameter("r0", 10, bounds=(0, 30), main=True)
recovery = 1 / parameter("infectious_days", 7, positive=True, unit="days")
births = 1 / (365 * parameter("life_years", 75, positive=True, unit="years"))
always = parameter("base_coverage", 0.75, bounds=(0, 1), about="vaccinate whatever the news", main=True)
sensitivity = parameter("sensitivity", 2000, bounds=(0, 1e6), main=True)
memory = parameter("memory_days", 40, positive=True, unit="days", main=True)
signal = model.choice("signal", ["prevalence", "incidence"])
response = model.choice("response", ["capped", "saturating"])

# Shares of the population; R holds the recovered and the vaccinated.
S, I, R = model.compartments("S I R")
model.start(S=parameter("initial_susceptible", 0.1, bounds=(0, 1)))
model.start(I=parameter("initial_infectious", 1e-5, bounds=(0, 1)), R=1 - S - I)
model.disease_free(S=1)

incidence = model.infection(S, I, rate=r0 * (recovery + births) * I)
information = rl.remember(signal.pick({"prevalence": I, "incidence": incidence}), mean=memory)
persuaded = {
    "capped": rl.minimum(sensitivity * information, 1 - always),
    "saturating": (1 - always) * rl.hill(sensitivity * information, half=1),
}
coverage = always + response.pick(persuaded)

model.flow(None, S, flux=births * (1 - coverage))
model.flow(None, R, flux=births * coverage)
model.flow(I, R, rate=recovery)
for compartment in (S, I, R):
    model.flow(compartment, None, rate=births)

model.output("prevalence", I)
model.output("coverage", coverage, about="share of newborns who are vaccinated")
model.metric("final_coverage", rl.final(coverage))
