"""The type I error of the scaled rules, and the level that brings it back to alpha."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from belib.agencies import SCALED_RULES
from belib.criteria.scaled.result import ScaledResult
from belib.criteria.scaled.rules import SCALING
from belib.criteria.tost import ALPHA
from belib.errors import DataError, check_choice
from belib.models.lognormal import cv_from_variance, variance_from_cv
from belib.planning.designs import equivalent_replicate
from belib.planning.power import pass_probability
from belib.planning.quadrature import crossing
from belib.planning.setting import MOST_CV, Assumptions, check_setting, span
from belib.results import Array, Interval, Result
from belib.study.design import TEST, Design
from belib.study.study import Study

# Quadrature cannot tell a smaller excess from none.
_NEGLIGIBLE = 1e-5


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AdjustedAlpha(Result):
    """A level for a scaled rule. The numbers are arrays if any of those given was.

    Attributes
    ----------
    alpha : float
        The level to use. It is ``nominal`` where the type I error is not inflated.
    type1_error, type1_error_adjusted : float
        The probability of passing at the true ratio ``ratio``, with each of the two levels.
    ratio : float
        The rule's upper limit at the true CV of the reference, ``cv``.
    """

    analysis: ClassVar[str] = "adjusted_alpha"

    endpoint: str = "plan"
    alpha: Any
    nominal: Any
    type1_error: Any
    type1_error_adjusted: Any
    ratio: Any
    cv: Any
    design: str
    rule: str

    def summary(self) -> dict[str, str]:
        return {
            "Rule": SCALED_RULES[self.rule].regulator,
            "CV of the reference": span(self.cv),
            "Upper limit at that CV": span(self.ratio, ".2%"),
            "Type I error": span(self.type1_error, ".2%"),
            "Adjusted alpha": span(self.alpha, ".4f"),
            "Type I error, adjusted": span(self.type1_error_adjusted, ".2%"),
        }

    def conclusion(self) -> str:
        error = (
            f"If the reference's true CV is {span(self.cv)}, the type I error is "
            f"{span(self.type1_error, '.2%')}."
        )
        if np.array_equal(self.alpha, self.nominal):
            return f"{error} Alpha needs no adjustment."
        return (
            f"{error} Testing at an alpha of {span(self.alpha, '.4f')} brings it to "
            f"{span(self.type1_error_adjusted, '.2%')}."
        )


def adjusted_alpha(
    cv: ArrayLike,
    n: ArrayLike | None = None,
    *,
    design: str = "2x2x4",
    rule: str = "ema",
    alpha: ArrayLike = ALPHA,
    method: str | None = None,
    n_per_sequence: ArrayLike | None = None,
    cv_test: ArrayLike | None = None,
) -> AdjustedAlpha:
    """The type I error of a scaled rule, and the lower level that holds it at ``alpha``.

    The limits are estimated, so a product that lies on its true limit can pass more often than
    alpha. This finds the level at which it passes with probability alpha exactly: the adjustment
    of Labes and Schütz (2016), as cited in PowerTOST's documentation, but without simulation.
    It holds only at the given CV; the worst case for ``ema`` is a CV of 30%.

    Parameters
    ----------
    cv : float or array
        The true within-subject CV of the reference, as a fraction.
    n, design, rule, alpha, method, n_per_sequence, cv_test
        As in ``power``. The rule is one of ``scaled_be``.

    Returns
    -------
    AdjustedAlpha
        With ``alpha``, ``type1_error`` and ``type1_error_adjusted``.

    Examples
    --------
    >>> import belib
    >>> level = belib.adjusted_alpha(cv=0.3, n=28)
    >>> round(level.type1_error, 3), round(level.alpha, 3)
    (0.081, 0.029)
    """
    check_choice("rule", rule, SCALING)
    numbers = {"cv": cv, "cv_test": cv_test, "n": n, "n_per_sequence": n_per_sequence}
    setting = _on_the_limit(check_setting(design, rule, method, **numbers, alpha=alpha))
    counts, nominal = setting.counts(), setting["alpha"]
    error = pass_probability(setting, counts)
    level, adjusted = nominal.copy(), error.copy()
    if (inflated := np.flatnonzero(error > nominal + _NEGLIGIBLE)).size:
        part, wanted = setting.take(inflated), nominal[inflated]

        def error_at(trial: Array) -> Array:
            return pass_probability(part.with_numbers(alpha=trial), counts[:, inflated])

        level[inflated] = crossing(lambda x: error_at(x) - wanted, wanted / 1e4, wanted, 1e-6)
        adjusted[inflated] = error_at(level[inflated])
    return AdjustedAlpha(
        method=setting.method,
        design=design,
        rule=rule,
        alpha=setting.shaped(level),
        nominal=setting.shaped(nominal),
        type1_error=setting.shaped(error),
        type1_error_adjusted=setting.shaped(adjusted),
        ratio=setting.shaped(setting["ratio"]),
        cv=setting.shaped(setting["cv"]),
    )


class WorstCase(NamedTuple):
    """The type I error at the ``observed`` CV, and at the ``worst`` of the ``plausible`` ones.

    The worst occurs at the true CV ``cv``. Testing at ``alpha`` would hold it to the nominal level.
    """

    observed: float
    worst: float
    cv: float
    alpha: float
    plausible: Interval


def worst_type1_error(
    rule: str,
    design: Design,
    n_per_sequence: Mapping[str, int],
    cv: float,
    df: float,
    alpha: float = ALPHA,
    method: str | None = None,
) -> WorstCase | None:
    """The type I error of a finished study, over the 95% interval of its reference's CV.

    The study is taken to be complete, and the test to be as variable as the reference. None
    stands for a design, a size or a CV that ``power`` does not cover.
    """
    name = equivalent_replicate(design)
    if name is None or cv >= MOST_CV:
        return None
    ends = variance_from_cv(cv) * df / special.chdtri(df, [0.025, 0.975])
    low, high = np.minimum(ends, variance_from_cv(0.99 * MOST_CV))
    # The error peaks just below the switch, where only a lucky estimate widens the limits.
    peak = np.clip(SCALING[rule].changeover * (1 - 1e-9), low, high)
    cvs = np.append(cv, cv_from_variance([peak, *np.geomspace(low, high, 4)]))
    in_order = sorted(design.sequences, key=lambda sequence: -sequence.count(TEST))
    counts = [n_per_sequence.get(sequence, 0) for sequence in in_order]
    plan: dict[str, Any] = {"design": name, "rule": rule, "method": method, "alpha": alpha}
    try:
        setting = _on_the_limit(check_setting(cv=cvs, n_per_sequence=counts, **plan))
        errors = pass_probability(setting, setting.counts())
    except DataError:
        return None
    worst = adjusted_alpha(cvs[errors.argmax()], n_per_sequence=counts, **plan)
    plausible = Interval(*cv_from_variance([low, high]).tolist())
    return WorstCase(float(errors[0]), worst.type1_error, worst.cv, worst.alpha, plausible)


def _on_the_limit(setting: Assumptions) -> Assumptions:
    return setting.with_numbers(
        ratio=np.exp(SCALING[setting.rule].margin(setting.variances.var_wr))
    )


def risk_of(study: Study, result: ScaledResult) -> WorstCase | None:
    """A scaled result's type I error, at the observed CV and at its worst; None if unknown."""
    sizes = study.data.groupby("sequence")["subject"].nunique().to_dict()
    # In a complete study, a random subject effect gives the ANOVA's interval.
    method = "anova" if result.method == "random-subject" else None
    return worst_type1_error(
        result.rule, study.design, sizes, result.cv_wr, result.df_wr, result.alpha, method
    )
