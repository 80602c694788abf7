"""Non-compartmental analysis: from curves of concentration to AUC and Cmax.

``rules`` holds the analyst's choices, ``metrics`` applies the arithmetic of ``stats.nca`` to each
profile, ``flags`` says which profiles are doubtful, ``others`` measures those another way, with
the samples that ``lost`` estimates, and ``analysis`` gathers it all.
"""
