"""Arrays in, estimates out. No verdicts.

Start with ``patterns``, whose statistics ``anova``, ``anova_table``, ``moments`` and ``reml`` fit.
``sampling`` makes batches of them. ``two_groups`` allows for covariates.
"""
