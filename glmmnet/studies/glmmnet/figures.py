"""The figures of the GLMMNet paper's simulation study."""

from __future__ import annotations

import math

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from glmmnet.datasets.friedman import simulate_friedman
from glmmnet.report import style

BOXED_SCORES = {"mae": "MAE", "rmse": "RMSE", "crps": "CRPS", "category_rmse": "RMSE of category means"}
DENSITY_MODELS = ("glmmnet", "glmmnet_paper", "entity_embedding_paper", "entity_embedding", "glm_one_hot", "glm_ignore")


def plot_scores(scores: pd.DataFrame, reference: str) -> Figure:
    """Box plots of one environment's test scores over the repeats, with the reference model in green."""
    by_model = dict(list(scores.groupby("model", sort=False)))
    figure, panels = style.new_figure(2, 2, panel=(4.8, 1.2 + 0.2 * len(by_model)), sharey=True)
    for axes, (name, title) in zip(panels, BOXED_SCORES.items(), strict=True):
        drawn = axes.boxplot(
            [own[name].dropna() for own in by_model.values()],
            orientation="horizontal",
            widths=0.6,
            patch_artist=True,
            manage_ticks=False,
            medianprops={"color": style.INK},
            flierprops={"markersize": 3},
        )
        for box, model in zip(drawn["boxes"], by_model, strict=True):
            box.set(facecolor=style.GREEN if model == reference else style.SKY, linewidth=0.6)
        axes.set(yticks=range(1, len(by_model) + 1), yticklabels=list(by_model), ylim=(len(by_model) + 0.6, 0.4))
        axes.xaxis.set_major_locator(MaxNLocator(6))
        style.label(axes, f"Environment {scores['environment'].iloc[0]}: {title}")
    return figure


def plot_densities(densities: pd.DataFrame) -> Figure:
    """One environment's predicted densities over the true one, from its lowest category to its highest."""
    present = list(dict.fromkeys(densities["model"]))
    models = [model for model in DENSITY_MODELS if model in present]
    models += [model for model in present if model not in models][: len(DENSITY_MODELS) - len(models)]
    categories = list(densities.groupby("category", sort=False))
    figure, panels = style.new_figure(math.ceil(len(categories) / 4), 4, panel=(2.9, 2.5), sharex=True, sharey=True)
    for place, (axes, (category, own)) in enumerate(zip(panels, categories, strict=False)):
        truth = own[own["model"] == own["model"].iloc[0]]
        axes.fill_between(truth["y"], truth["true"], color=style.PALE, edgecolor=style.GREY, label="true")
        for model, colour in zip(models, style.COLOURS, strict=False):
            curve = own[own["model"] == model]
            axes.plot(curve["y"], curve["predicted"], color=colour, linewidth=1.2, label=model)
        style.label(axes, f"Category {category}", "y", "" if place % 4 else "density")
        axes.get_legend().remove()  # type: ignore[union-attr]
    for axes in panels[len(categories) :]:
        axes.set_visible(False)
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=len(labels), frameon=False)
    return figure


def plot_effects(effects: pd.DataFrame) -> Figure:
    """One model's effects, with their 95% intervals, against the true ones in each environment."""
    environments = list(effects.groupby("environment"))
    columns = min(len(environments), 3)
    figure, panels = style.new_figure(math.ceil(len(environments) / columns), columns, panel=(3.6, 3.3))
    for axes, (environment, own) in zip(panels, environments, strict=False):
        axes.vlines(own["true"], own["lower"], own["upper"], color=style.SKY, linewidth=0.8, alpha=0.7)
        axes.plot(own["true"], own["mean"], ".", color=style.BLUE, markersize=4)
        axes.axline((0, 0), slope=1, color=style.INK, linewidth=0.8)
        style.label(axes, f"Environment {environment}", "true effect", f"{own['model'].iloc[0]}, with 95% interval")
    for axes in panels[len(environments) :]:
        axes.set_visible(False)
    return figure


def plot_category_sizes() -> Figure:
    """The training rows in each category of one balanced and one skewed sample."""
    figure, panels = style.new_figure(1, 2, sharey=True)
    for axes, environment, title in zip(panels, (1, 3), ("Balanced", "Skewed"), strict=True):
        sizes = simulate_friedman(environment, n_test=1).table["category"].iloc[:-1].value_counts()
        axes.bar(sizes.index, sizes, 1, color=style.SKY)
        style.label(axes, f"{title}: environment {environment}", "category", "training rows")
    return figure
