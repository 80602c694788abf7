"""The approximate distributions from which PowerTOST simulates, for our quadrature to integrate.

They explain every difference between its fast simulations and belib that exceeds Monte Carlo
error. Its simulations of subjects need no such help.
"""

import numpy as np

from belib.stats.criteria.scaled import SCALING, Scaling
from belib.stats.models.precision import variance_from_cv
from belib.stats.power.designs import DESIGNS, Variances, estimator, variance_factor
from belib.stats.power.quadrature import ChiTerm
from belib.stats.power.scaled import scaled_power


class FixedWidening(Scaling):
    """The Gulf states' rule until 2022: 75–133.33% above a CV of 30%."""

    def margin(self, var_wr):
        return np.log(np.where(self.scales(var_wr), 1 / 0.75, 1.25))


GULF = FixedWidening(SCALING["ema"].changeover, cap=SCALING["ema"].changeover)


def shortcut_power(rule, counts, *, cv, cv_test, ratio, design, alpha):
    counts = np.array(counts, float)[:, None]
    variances = Variances(*variance_from_cv([[cv_test], [cv], [0]]))
    shortcut = _anova if rule in (GULF, SCALING["ema"]) else _contrasts
    planned = shortcut(design, counts, variances)
    return scaled_power(rule, np.log([ratio]), variances, planned, np.array([alpha])).item()


def _contrasts(design, counts, variances):
    """One variance for all sequences, which the standard error is taken to estimate."""
    true = estimator(DESIGNS[design], counts, variances, "moments")
    mean = sum(term.weight * term.df for term in true.terms)
    return true._replace(sd=np.sqrt(mean), terms=(ChiTerm(mean / true.df, true.df),))


def _anova(design, counts, variances):
    """The mean square is a blend of s²WT, s²WR and, in full replicates, an independent one."""
    true = estimator(DESIGNS[design], counts, variances, "anova")
    doses = np.array([sequence.count("T") for sequence in DESIGNS[design].sequences])
    on_test = doses @ counts / (counts.sum() * DESIGNS[design].periods)
    factor = variance_factor(DESIGNS[design], counts)
    mean = factor * (on_test * variances.var_wt + (1 - on_test) * variances.var_wr)
    blend, df_wt = (1, true.df_wr) if design == "2x3x3" else (0.5, true.df_wt)
    terms = (
        ChiTerm((1 - blend) * mean / true.df, true.df),
        ChiTerm(blend * factor * on_test * variances.var_wt / df_wt, df_wt),
    )
    return true._replace(sd=np.sqrt(mean), terms=terms, share=blend * factor * (1 - on_test))
