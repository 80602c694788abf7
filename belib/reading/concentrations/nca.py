"""Non-compartmental analysis of a file: its profiles are read, measured and flagged."""

from collections.abc import Mapping, Sequence
from typing import Any

from belib.errors import check_choice
from belib.methods.nca.analysis import analyse_profiles
from belib.methods.nca.rules import NCA_OPTIONS, NcaRules, Span
from belib.reading.concentrations.layout import CONCENTRATION_ROLES
from belib.reading.concentrations.profiles import read_profiles
from belib.reading.files.sources import Source
from belib.reading.files.table import Columns, Table, read_table
from belib.study.profiles import NcaResult

Times = Sequence[float]


def nca(
    path_or_frame: Source,
    *,
    auc_method: str = "linear",
    partial_areas: Span | Sequence[Span] = (),
    lambda_z_times: Times | Mapping[str, Times | None] | None = None,
    lambda_z_drop: Times | Mapping[str, Times] | None = None,
    lambda_z_r2: float | None = None,
    blq: str = "zero",
    negative: str = "refuse",
    predose: str = "exclude",
    baseline: str | None = None,
    dose_time: float | None = None,
    tau: float | None = None,
    columns: Columns | None = None,
    where: Mapping[str, object] | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> NcaResult:
    """Compute Cmax, Tmax, areas and half-life from each concentration–time profile.

    The dose is extravascular, and single unless ``tau`` is given. The last sample at or before it
    gives the concentration at time 0; without one it is zero. λz is the slope of the line through
    the last three or more log concentrations after the peak that has the best adjusted R², and
    AUC0-inf = AUC0-t + Clast/λz (the rule of Phoenix WinNonlin, as cited by NonCompart).

    Parameters
    ----------
    path_or_frame : str, Path or DataFrame
        A row for each sample, with a subject, a time after the dose and a concentration. Period,
        treatment and sequence are needed only for a later comparison.
    auc_method : str
        ``linear``, or ``linear-log``, which joins falling concentrations by an exponential.
    partial_areas : (float, float), or a list of them
        One span of time or several, such as ``(0, 4)`` for AUC0-4. AUC0-72 comes unasked if
        sampling lasts 72 hours. Ends are interpolated; after a quantifiable last sample the curve
        follows λz.
    lambda_z_times : (float, float) or mapping, optional
        The span of actual times to fit, in every profile or in those named. A profile's name is
        ``subject/period``, as in ``{"7/2": (12, 48)}``. Three or more times are the samples
        themselves, and None means "do not estimate".
    lambda_z_drop : list of float or mapping, optional
        The times of samples that the fit passes over, as in ``{"7/2": [48]}``. Areas keep them.
    lambda_z_r2 : float, optional
        The least adjusted R². A profile with a poorer fit gets no λz, and so no AUC0-inf.
    blq : str
        A value below the limit of quantification (``BLQ``, ``<0.5``, ``0``, ...) never enters λz.
        With ``zero`` it counts as zero in areas, as in ICH M13A. With ``skip`` it is skipped where
        it lies between quantifiable values.
    negative : str
        A negative concentration is refused. With ``zero``, a slight one counts as zero.
    predose : str
        ``exclude`` marks a profile whose pre-dose value is above 5% of its Cmax, so that
        ``read_study`` leaves it out. ``keep`` only flags it.
    baseline : {"mean"}, optional
        For a substance that the body makes. Each profile's mean pre-dose level is subtracted, what
        falls below it is zero, and the pre-dose rule lapses. The uncorrected metrics are kept too.
    dose_time : float, optional
        When the dose to analyse was given, on the file's clock. By default it is 0, or the time
        that the file records: of its only dose, or with ``tau`` the last that was sampled in full.
    tau : float, optional
        The dosing interval. It gives AUCtau, Cmax, Ctau, Cmin, Cavg = AUCtau/τ, fluctuation =
        (Cmax − Cmin)/Cavg and swing = (Cmax − Cmin)/Cmin, with no pre-dose rule or AUC0-inf.
    columns, where, sheet, decimal, encoding
        As for ``read_study``, with the roles ``time``, ``nominal_time`` and ``concentration``.

    Returns
    -------
    NcaResult

    Examples
    --------
    >>> import belib, pandas as pd
    >>> samples = {"subject": 1, "time": [0, 1, 2, 4, 6], "conc": ["BLQ", 10, 8, 4, 2]}
    >>> belib.nca(pd.DataFrame(samples)).table[["Cmax", "AUC0-t", "half_life"]].to_numpy()
    array([[10., 32.,  2.]])
    """
    rules = NcaRules(
        auc_method=auc_method,
        partial_areas=partial_areas,
        lambda_z_times=lambda_z_times,
        lambda_z_drop=lambda_z_drop,
        lambda_z_r2=lambda_z_r2,
        blq=blq,
        negative=negative,
        predose=predose,
        baseline=baseline,
        dose_time=dose_time,
        tau=tau,
    )
    table = read_table(
        path_or_frame,
        roles=CONCENTRATION_ROLES,
        columns=columns,
        where=where,
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
    )
    return analyse_profiles(read_profiles(table, columns or {}, rules), rules, table.name)


def nca_of_table(table: Table, columns: Columns | None = None, /, **options: Any) -> NcaResult:
    """``nca`` of a table that ``read_study`` has read."""
    for name in options:
        check_choice("option of nca", name, NCA_OPTIONS)
    rules = NcaRules(**options, nested=True)
    return analyse_profiles(read_profiles(table, columns or {}, rules), rules, table.name)
