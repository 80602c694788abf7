"""Power, sample size and studies in two stages.

``setting`` checks a plan's options, and ``designs`` gives the distribution of its estimates.
``power`` hands them to ``tost``, ``scaled`` or ``aggregate``, which integrate by ``quadrature``.
``sample_size``, ``alpha`` and ``protocol`` are built on it.

``interim`` holds the rules of a two-stage study. ``sequential`` and ``stages`` say how they behave;
``two_stage_be`` applies them to data, with ``combination`` and ``conduct``.
"""
