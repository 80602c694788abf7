"""Arrays in, estimates out. No verdicts.

Start with ``patterns``, whose statistics ``anova``, ``parallel``, ``moments`` and ``reml`` fit.
``sampling`` and ``resampling`` make batches of them. ``two_groups`` allows for covariates.
"""
