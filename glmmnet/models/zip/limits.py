"""What a ZIP credibility fit says when it ends at a boundary or has separated terms."""

from __future__ import annotations

import warnings

from glmmnet.errors import FitWarning, listing
from glmmnet.models.zip.fit import WEAK_PRIOR_SD, Estimates, ZipFitter
from glmmnet.models.zip.parts import Designs
from glmmnet.solvers.zip_regression import ZipRegression


def warn_of_limits(fitter: ZipFitter, designs: Designs, estimates: Estimates, groups: list[str]) -> None:
    notes, inflated = [], len(estimates.coefficients) > len(designs.count)
    if designs.zero is not None and not inflated:
        notes.append(
            f"The data show no zero inflation (likelihood-ratio p = {fitter.p_values['inflation']:.2g}), so the fit is "
            "at the boundary, with no structural zeros. Set inflation=False, or try fewer zero_features."
        )
    if groups and estimates.shape is None:
        notes.append(
            f"The data show no heterogeneity between levels of {groups[0]!r} (likelihood-ratio p = "
            f"{fitter.p_values['effect']:.2g}), so the fit is at the boundary, and experience all but leaves the price "
            "alone. Leave out the group, or set prior_sd."
        )
    if separated := _separated(designs, estimates) + (_claim_free(designs, fitter.regression) if inflated else []):
        notes.append(
            f"The data cannot pin down {listing(dict.fromkeys(separated))}: a level has no claims or no excess zeros, "
            f"or terms nearly repeat each other. A prior with sd {WEAK_PRIOR_SD:g} keeps these separated terms and the "
            "prices finite, but do not trust their estimates. Merge such levels, or leave the feature out."
        )
    if not estimates.converged:
        notes.append(f"The fit had not converged within {fitter.max_steps} steps. Raise max_steps.")
    for note in notes:
        warnings.warn(note, FitWarning, stacklevel=2)


def _separated(designs: Designs, estimates: Estimates) -> list[str]:
    names = designs.count.names() + ([] if designs.zero is None else _of_zero_part(designs.zero.names()))
    # An intercept is only loose along with a term, which is the one to name.
    return [names[i] for i in estimates.separated.nonzero()[:, 0].tolist() if i not in (0, len(designs.count))]


def _claim_free(designs: Designs, regression: ZipRegression) -> list[str]:
    """The zero part's prior hides a level without claims, but a Poisson regression on its own terms shows one."""
    if designs.zero is None or regression.zero_design is None or set(designs.zero.terms) <= set(designs.count.terms):
        return []
    covariance = ZipRegression(regression.y, regression.offset, regression.zero_design).fit().covariance()
    return _of_zero_part(designs.zero.separated(covariance.cpu().numpy()))


def _of_zero_part(names: list[str]) -> list[str]:
    return [f"{name} (zero part)" for name in names]
