"""Fear spreads beside the disease, and the afraid are infected less often.

After Perra, Balcan, Gonçalves and Vespignani (2011), PLoS ONE 6:e23084, doi:10.1371/journal.pone.0023084.
The equations are a reconstruction, not compared with the paper's text, and the values are ours.

    riskloop run examples/fear_contagion.py --plot two-waves.png
    riskloop sweep examples/fear_contagion.py --vary fear_rate=0:14:57 --plot final-size.png
"""

import riskloop as rl

model = rl.Model(
    "fear-contagion",
    days=1000,
    about="Fear spreads beside the disease, and the afraid are infected less often.",
    source="After Perra, Balcan, Gonçalves and Vespignani (2011); a reconstruction.",
)
parameter = model.parameter

people = parameter("population", 1e6, positive=True, unit="people")
beta = parameter("transmission_rate", 0.2, bounds=(0, None), unit="per day")
recovery = parameter("recovery_rate", 0.1, bounds=(0, None), unit="per day")
fear_rate = parameter("fear_rate", 11, bounds=(0, 20), unit="per day", main=True)
calming = parameter("calming_rate", 0.5, bounds=(0, None), unit="per day")
risk = parameter("afraid_risk", 0.42, bounds=(0, 1), about="of infection, relative", main=True)
sensitivity = parameter("news_sensitivity", 1e-4, bounds=(0, None), unit="per case")
echo = parameter("echo", 0.05, bounds=(0, 1), about="how frightening the afraid are, beside the ill")
spread = model.choice("fear", ["local", "global", "self-reinforcing"], default="self-reinforcing", main=True)

S, F, I, R = model.compartments("S F I R")
model.start(S=people - 1, I=1)

fright = {
    "local": I / people,
    "global": rl.saturating(I, sensitivity=sensitivity),
    "self-reinforcing": (I + echo * F) / people,
}
model.flow(S, F, rate=fear_rate * spread.pick(fright))
model.flow(F, S, rate=calming * (S + R) / people)
model.infection(S, I, rate=beta * I / people)
model.infection(F, I, rate=risk * beta * I / people)
model.flow(I, R, rate=recovery)

model.output("infectious", I, unit="people")
model.output("afraid", F, unit="people")
model.metric("final_size", rl.final(R) / people)
model.metric("lasting_fear", rl.final(F) / people)
