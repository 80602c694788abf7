"""Individual and population bioequivalence, which add means and variances in one criterion.

``stats.criteria.aggregate`` defines them, and bounds them in a batch of studies. ``bounds`` applies
a bound to one study or refuses, and ``result`` and ``cautions`` report it. The public calls, for a
study and for published figures, are in ``analysis``.
"""
