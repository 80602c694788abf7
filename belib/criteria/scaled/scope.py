"""Which endpoints each rule may scale."""

from typing import NamedTuple

from belib.agencies import ScaledRule
from belib.checks import check_flag
from belib.errors import Refusal, check_choice, option
from belib.study.endpoint import METRICS, Endpoint


class Scope(NamedTuple):
    """An endpoint's metric, why it may not be scaled (if so), and what was taken on trust."""

    metric: str | None
    why_not_scalable: str = ""
    assumption: str = ""


def scope(rule: ScaledRule, endpoint: Endpoint, metric: str | None, modified: bool) -> Scope:
    """Whether the rule may scale this endpoint. ``metric`` overrides what its name says."""
    if metric is not None:
        check_choice("metric", metric, METRICS)
    named, assumption = endpoint.metric, ""
    if check_flag("modified_release", modified) and not rule.modified_release:
        raise Refusal.conflict(
            f"The rule {rule.name} has no use for modified_release. Leave it out."
        )
    if (
        endpoint.source == "nca"
        and endpoint.span
        and named == "auc"
        and metric not in (None, named)
    ):
        metric = None
        assumption = "The curves show that this area is the whole profile, so metric is overruled."
    if rule.metric is None:
        return Scope(metric or named)
    taken = metric or named or rule.metric
    if metric is None and named is None:
        assumption = (
            f"This ASSUMES that the endpoint is {METRICS[taken]}, which its name does not show: "
            f"confirm it with {option('metric', taken)}, or name another metric."
        )
    elif named not in (None, taken):
        assumption = (
            f"As asked, the endpoint is taken to be {METRICS[taken]}, although its name says "
            f"{METRICS[str(named)]}."
        )
    return Scope(taken, _why_not(rule, taken, modified), assumption)


def _why_not(rule: ScaledRule, metric: str, modified: bool) -> str:
    if metric == rule.metric or (modified and metric in rule.modified_release):
        return ""
    if not rule.modified_release:
        only = METRICS[str(rule.metric)].removeprefix("a ")
        return f"{rule.title} widens the limits for {only} only"
    what = METRICS[metric].replace("another", "this")
    if metric not in rule.modified_release:
        return f"{rule.regulator} does not widen the limits for {what}"
    return (
        f"{rule.regulator} widens the limits for {what} only in a modified-release product "
        f"({option('modified_release', True)})"
    )
