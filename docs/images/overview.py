"""Draw overview.png from a simulated portfolio: python docs/images/overview.py"""

from pathlib import Path

import numpy as np
import pandas as pd

import glmmnet
from glmmnet.report import style
from glmmnet.report.structure import draw_ranked, ranked_effects


def simulate(n_claims: int = 4000, n_occupations: int = 60) -> tuple[pd.DataFrame, np.ndarray]:
    """Claim costs that are least in middle age, and each occupation's true relativity."""
    rng = np.random.default_rng(0)
    relativities = rng.lognormal(0, 0.35, n_occupations)
    occupation = rng.choice(n_occupations, n_claims, p=rng.dirichlet(np.full(n_occupations, 1.5)))
    age = rng.uniform(18, 75, n_claims)
    mean = 2000 * np.exp(((age - 45) / 40) ** 2) * relativities[occupation]
    return pd.DataFrame({"age": age, "occupation": occupation, "cost": rng.gamma(3, mean / 3)}), relativities


def main() -> None:
    claims, truth = simulate()
    model = glmmnet.GLMMNet(family="gamma", groups=["occupation"], random_state=0).fit(claims, claims["cost"])
    ranked = ranked_effects(model)
    figure, (left, right) = style.new_figure(1, 2, panel=(4.6, 2.9))

    draw_ranked(left, ranked)
    left.plot([], [], ".", color=style.BLUE, label="estimate, with 95% interval")
    left.plot(np.arange(len(ranked)) + 1, truth[ranked.index], "x", color=style.ORANGE, markersize=3, label="truth")
    style.label(left, "A credibility factor for every level", "occupations, in rank order", "relativity")

    costs = np.linspace(1, 10_000, 300)
    occupations = {"a low-risk occupation": ranked.index[5], "a high-risk one": ranked.index[-6], "a new one": -1}
    for (name, occupation), colour in zip(occupations.items(), (style.BLUE, style.ORANGE, style.GREY), strict=True):
        forecast = model.predict_distribution(pd.DataFrame({"age": np.full(len(costs), 40), "occupation": occupation}))
        density = np.exp(forecast.log_prob(costs))
        right.plot(costs, density, color=colour, label=f"{name}: mean {forecast.mean()[0]:,.0f}")
        right.fill_between(costs, density, color=colour, alpha=0.12, linewidth=0)
    right.set(xlim=(0, costs[-1]), ylim=(0, None), yticks=[])
    right.xaxis.set_major_formatter("{x:,.0f}")
    style.label(right, "A whole distribution for every policy", "cost of a claim at age 40", "density")
    style.save_figure(figure, Path(__file__).with_suffix(".png"))


if __name__ == "__main__":
    main()
