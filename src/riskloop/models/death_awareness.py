"""People cut their contacts as deaths rise (Weitz, Park, Eksin and Dushoff 2020)."""

import riskloop as rl

ABOUT = (
    "People cut their contacts as deaths rise, which turns a peak into a plateau or into waves. Variants add a lag "
    "before death, lasting awareness of the total, and fatigue."
)
SOURCE = (
    "Weitz, Park, Eksin and Dushoff (2020), 'Awareness-driven behavior changes can shift the shape of epidemics "
    "away from peaks and toward plateaus, shoulders, and oscillations', PNAS 117:32764, doi:10.1073/pnas.2009911117."
)
VARIANTS = ("short-term", "delayed", "long-term", "fatigue", "fatigue-lasting")


def build() -> rl.Model:
    model = rl.Model("death-awareness", days=400, about=ABOUT, source=SOURCE)
    parameter = model.parameter
    variant = model.choice("variant", VARIANTS, default="delayed", about="what people react to", main=True)

    population = parameter("population", 1e7, positive=True, unit="people")
    r0 = parameter("r0", 3, bounds=(0, 20), about="reproduction number before anyone reacts", main=True)
    seeds = parameter("seeds", 1, bounds=(1, 1e6), unit="people", about="exposed on day 0", main=True)
    latent_days = parameter("latent_days", 2, positive=True, unit="days")
    infectious_days = parameter("infectious_days", 6, positive=True, unit="days")
    fatality = parameter("infection_fatality", 0.01, bounds=(0, 1), about="deaths per infection")
    death_delay = parameter(
        "death_delay", 14, positive=True, unit="days", about="mean time from the end of infection to death"
    )
    daily_half = parameter(
        "half_daily_deaths",
        50,
        bounds=(0.01, 1e5),
        unit="people per day",
        about="daily deaths that halve transmission",
        main=True,
    )
    total_half = parameter(
        "half_total_deaths", 5000, positive=True, unit="people", about="total deaths that halve transmission"
    )
    power = parameter("sharpness", 2, bounds=(0.1, 10), about="the power of the response", main=True)
    pace = parameter(
        "fatigue_rate", 1 / 7, bounds=(0, None), unit="per day", about="how fast mobility adjusts"
    )

    S, E, I, R, H, D = model.compartments("S E I R H D")
    model.require(seeds <= population, "there are more seeds than people")
    model.start(S=population - seeds, E=seeds)

    model.flow(E, I, rate=1 / latent_days)
    model.flow(I, R, rate=(1 - fatality) / infectious_days)
    model.flow(I, H, rate=(variant != "short-term") * fatality / infectious_days)
    dying = model.flow(I, D, rate=(variant == "short-term") * fatality / infectious_days)
    dying += model.flow(H, D, rate=1 / death_delay)

    alarm, toll = (dying / daily_half) ** power, (D / total_half) ** power
    wary = 1 - rl.hill(dying, half=daily_half, power=power)
    mobility = model.state("mobility", 1)
    caution = (wary - mobility) / (1 + toll)
    tiring = (variant == "fatigue") | (variant == "fatigue-lasting")
    model.change(mobility, tiring * pace / 2 * (caution + 1 - mobility))
    level = variant.pick(
        {
            "short-term": wary,
            "delayed": wary,
            "long-term": 1 / (1 + alarm + toll),
            "fatigue": mobility,
            "fatigue-lasting": mobility / (1 + toll),
        }
    )
    infections = model.infection(S, E, rate=level * r0 / infectious_days * I / population)

    model.output("daily_infections", infections, unit="people per day")
    model.output("daily_deaths", dying, unit="people per day")
    model.output("deaths", D, unit="people")
    model.output("transmission_level", level, about="transmission, relative to that with no reaction")
    model.metric("total_deaths", rl.final(D), unit="people")
    model.metric("deaths_peak", rl.peak(dying), unit="people per day")
    model.metric("deaths_peak_day", rl.peak_day(dying), unit="day")
    model.metric("attack_rate", 1 - rl.final(S) / population, about="share ever infected")
    model.derived(
        "plateau",
        daily_half * rl.maximum(r0 - 1, 0) ** (1 / power),
        unit="people per day",
        about="where deaths settle in the first two variants, while nearly everyone is susceptible",
    )
    return model
