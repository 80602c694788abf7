"""One refusal for all the options that a file needs, and not one after another."""

from collections.abc import Callable, Mapping
from functools import wraps
from inspect import signature
from typing import Any, ParamSpec, TypeVar

from belib.errors import DataError

Options = ParamSpec("Options")
Read = TypeVar("Read")
_MOST_AHEAD = 4


def foreseeing(read: Callable[Options, Read]) -> Callable[Options, Read]:
    """Take a refusal's first advice on trial, and add what would be asked next.

    The trial gives no result, since its advice may be one of several choices.
    """

    @wraps(read)
    def refusing_once(*arguments: Options.args, **keywords: Options.kwargs) -> Read:
        try:
            return read(*arguments, **keywords)
        except DataError as first:
            refusals, given = [first], signature(read).bind(*arguments, **keywords).arguments
            while len(refusals) <= _MOST_AHEAD and (more := _next(read, given, refusals[-1])):
                refusals.append(more)
            if len(refusals) == 1:
                raise
            text = "\nAfter that: ".join(refusal.template for refusal in refusals)
            raise DataError(text, code=first.code) from None

    return refusing_once


def _next(read: Callable[..., Any], given: dict[str, Any], last: DataError) -> DataError | None:
    """The refusal that follows, if it too has advice. ``given`` gains the options of the last."""
    advice = last.options[0] if last.options and last.code in ("layout", "data") else {}
    if (
        not advice
        or "COLUMN" in str(advice)
        or not advice.keys() <= signature(read).parameters.keys()
    ):
        return None
    for name, value in advice.items():
        both = isinstance(value, Mapping) and isinstance(given.get(name), Mapping)
        given[name] = {**given[name], **value} if both else value
    try:
        read(**given)
    except DataError as error:
        return error if error.options and error.options[0] not in last.options else None
    return None
