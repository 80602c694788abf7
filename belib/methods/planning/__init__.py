"""Power and sample size.

``assumptions`` checks a plan's options, and ``power`` hands them to the integrals in
``stats.power``. ``sample_size`` is built on it. ``protocol`` plans one study for all its endpoints,
with the CVs that ``variability`` finds.
"""
