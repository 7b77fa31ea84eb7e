"""Italy at the start of 2021, as compiled by De Gaetano, Barrat and Paolotti.

Contacts and answers are from the CoMix survey, and the population from the UN's World Population Prospects 2019.
"""

from typing import Any

AGES = ["0-4", "5-17", "18-29", "30-39", "40-49", "50-59", "60+"]
POPULATION = [1_859_755, 7_718_252, 7_253_872, 6_998_434, 9_022_004, 9_567_192, 18_042_319]

# How many gave each answer on perceived severity, from 1 to 5. Children take the answers of people of parental age.
ANSWERS = [
    [42, 127, 331, 230, 58],
    [42, 127, 331, 230, 58],
    [13, 57, 102, 62, 10],
    [13, 26, 88, 64, 18],
    [16, 44, 141, 104, 30],
    [8, 32, 91, 82, 33],
    [9, 29, 149, 256, 129],
]

SILENT_SHARE = [0.397, 0.573, 0.476, 0.407, 0.329, 0.265, 0.152]
INFECTION_FATALITY = [1.61e-05, 6.95e-05, 0.000309, 0.000844, 0.00161, 0.00595, 0.0328]
HOSPITAL_SHARE = [0.001, 0.001, 0.005, 0.011, 0.014, 0.029, 0.058]
ICU_SHARE = [0.222, 0.222, 0.116, 0.159, 0.222, 0.276, 0.308]
ICU_FATALITY = [0.0, 0.0, 0.022, 0.048, 0.048, 0.116, 0.209]

# Contacts a day in red and in yellow zones; the row is the person at risk. They are not reciprocal.
COMPLIANT_CONTACTS = [
    [0.3305, 1.0215, 0.6432, 1.0813, 0.4440, 0.3003, 0.8772],
    [0.1460, 0.6421, 0.3707, 0.5348, 0.6741, 0.6811, 0.4665],
    [0.0288, 0.2112, 0.7753, 0.4144, 0.2699, 0.5917, 0.9795],
    [0.1935, 0.2590, 0.3066, 0.5064, 0.2166, 0.2611, 0.5012],
    [0.0873, 0.4882, 0.1832, 0.2861, 0.5356, 0.3222, 0.6592],
    [0.0641, 0.4230, 0.6456, 0.5422, 0.4888, 0.6111, 1.0253],
    [0.0299, 0.1147, 0.1741, 0.2952, 0.2825, 0.2649, 0.8151],
]
NON_COMPLIANT_CONTACTS = [
    [1.9048, 2.3035, 0.7808, 1.1728, 0.6904, 0.5128, 0.8920],
    [1.2647, 4.9286, 0.6294, 0.8133, 1.1568, 0.7005, 0.9543],
    [0.0576, 0.3055, 1.0868, 0.5630, 0.5428, 0.8790, 1.1228],
    [0.1959, 0.4263, 0.6250, 0.5957, 0.5199, 0.5189, 1.1567],
    [0.1244, 0.6359, 0.3456, 0.4997, 0.6878, 0.5408, 0.9260],
    [0.0448, 0.3974, 0.6723, 0.5129, 0.6969, 0.7782, 0.9986],
    [0.0127, 0.1195, 0.2785, 0.3527, 0.3386, 0.3307, 1.1116],
]

# By the names of the model's parameters.
CHANCES = {
    "silent_share": SILENT_SHARE,
    "infection_fatality": INFECTION_FATALITY,
    "hospital_share": HOSPITAL_SHARE,
    "icu_share": ICU_SHARE,
    "icu_fatality": ICU_FATALITY,
}
DEFAULTS: dict[str, Any] = {
    **CHANCES,
    "ages": AGES,
    "population": POPULATION,
    "answers": ANSWERS,
    "compliant_contacts": COMPLIANT_CONTACTS,
    "non_compliant_contacts": NON_COMPLIANT_CONTACTS,
    "icu_capacity": 7200,
    "initial_infected": 550_000,
    "initial_icu": 2500,
}
