"""Parents copy whichever choice pays, so vaccination falls when the disease is rare.

After Bauch (2005), Proc. R. Soc. B 272:1669, doi:10.1098/rspb.2005.3153.
The equations and values are a reconstruction, not compared with the paper's text.

    riskloop run examples/vaccination_imitation.py --plot damped.png
    riskloop run examples/vaccination_imitation.py --set imitation_rate=5e-4 --plot cycles.png
"""

import riskloop as rl

model = rl.Model(
    "vaccination-imitation",
    days=100 * 365,
    about="Parents copy whichever choice pays, so vaccination falls when the disease is rare.",
    source="After Bauch (2005); a reconstruction.",
)
parameter = model.parameter

r0 = parameter("r0", 10, bounds=(0, 30), main=True)
recovery = 1 / parameter("infectious_days", 10, positive=True, unit="days")
births = 1 / (365 * parameter("life_years", 50, positive=True, unit="years"))
pace = parameter("imitation_rate", 2e-4, bounds=(0, 0.01), unit="per day", main=True)
worry = parameter(
    "risk_ratio", 5000, bounds=(0, 1e5), about="weighs prevalence against the vaccine's risk", main=True
)

# Shares of the population; R holds the recovered and the vaccinated.
S, I, R = model.compartments("S I R")
model.start(S=parameter("initial_susceptible", 0.1, bounds=(0, 1)))
model.start(I=parameter("initial_infectious", 1e-4, bounds=(0, 1)), R=1 - S - I)
model.disease_free(S=1)

vaccinating = model.state("vaccinating", parameter("initial_coverage", 0.5, bounds=(0, 1)))
model.change(vaccinating, rl.imitation(vaccinating, gain=worry * I - 1, rate=pace))

model.flow(None, S, flux=births * (1 - vaccinating))
model.flow(None, R, flux=births * vaccinating)
model.infection(S, I, rate=r0 * (recovery + births) * I)
model.flow(I, R, rate=recovery)
for compartment in (S, I, R):
    model.flow(compartment, None, rate=births)

model.output("prevalence", I)
model.output("coverage", vaccinating, about="share of newborns who are vaccinated")
model.metric("final_coverage", rl.final(vaccinating))
