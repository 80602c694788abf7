"""Individual and population bioequivalence, which add means and variances in one criterion.

``criterion`` defines them. ``hyslop`` and ``likelihood_bounds`` bound them in a batch of studies.
``methods`` applies a bound to one study or refuses, and ``result`` and ``cautions`` report it.
The public calls are in ``analysis``, for a study, and ``summary``, for published figures.
"""
