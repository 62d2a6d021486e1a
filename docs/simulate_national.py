"""Write data/Deaths_1x1.txt and data/Exposures_1x1.txt: a simulated country, 1995 to 2019.

The layout is the Human Mortality Database's, whose own files may not be passed on. Mortality has
an infant term, a hump and a logistic rise, and falls each year by 2.5% at birth down to 0 at 110.
"""

from pathlib import Path

import numpy as np

DATA = Path(__file__).parent.parent / "data"
AGES, YEARS = np.arange(111), np.arange(1995, 2020)
BIRTHS = 60_000


def compute_mortality(male: bool) -> np.ndarray:
    """The central rate, by year and age."""
    age = AGES + 0.5
    senescent = (3.0e-5 if male else 1.0e-5) * np.exp((0.100 if male else 0.108) * age)
    hump = (7e-4 if male else 1.5e-4) * np.exp(-8 * np.log(age / 23) ** 2)
    child = 0.005 * (AGES == 0) + 4e-4 * np.exp(-0.4 * age) + 1.2e-4
    fall = 0.025 * (1 - (AGES / 110) ** 2)
    return (child + hump + senescent / (1 + senescent)) * (1 - fall) ** (YEARS - YEARS[0])[:, None]


def write(name: str, title: str, female: np.ndarray, male: np.ndarray) -> None:
    lines = [f"Simulated country, {title} (period 1x1), \tLast modified: never", ""]
    lines.append(f"{'Year':>6}{'Age':>8}{'Female':>14}{'Male':>14}{'Total':>14}")
    for (row, age), f in np.ndenumerate(female):
        label, m = f"{age}+" if age == AGES[-1] else age, male[row, age]
        lines.append(f"{YEARS[row]:>6}{label:>8}{f:>14.2f}{m:>14.2f}{f + m:>14.2f}")
    (DATA / name).write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\n")


if __name__ == "__main__":
    rates = [compute_mortality(male=False), compute_mortality(male=True)]
    exposure = [(BIRTHS * np.exp(mu / 2 - np.cumsum(mu, axis=1))).round(2) for mu in rates]
    deaths = np.random.default_rng(2019).poisson(np.multiply(exposure, rates))
    write("Exposures_1x1.txt", "Exposure to risk", *exposure)
    write("Deaths_1x1.txt", "Deaths", *deaths)
