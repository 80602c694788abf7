"""A Sphinx extension: author-year citations in round brackets, and one alphabetical list."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

from pybtex.plugin import register_plugin as register_formatting
from pybtex.style.formatting.unsrt import Style
from pybtex.style.sorting.author_year_title import SortingStyle
from sphinxcontrib.bibtex.plugin import register_plugin as register_referencing
from sphinxcontrib.bibtex.style.referencing import BracketStyle
from sphinxcontrib.bibtex.style.referencing.author_year import AuthorYearReferenceStyle

_ROUND = partial(BracketStyle, left="(", right=")", sep="; ")


@dataclass
class _Citations(AuthorYearReferenceStyle):
    bracket_parenthetical: BracketStyle = field(default_factory=_ROUND)
    bracket_textual: BracketStyle = field(default_factory=_ROUND)


class _Alphabetical(SortingStyle):
    """An organisation's name is in braces, which would sort it after every person."""

    def person_key(self, person: Any) -> str:
        return str(super().person_key(person)).replace("{", "").strip()


class _References(Style):
    default_name_style = "lastfirst"
    default_sorting_style = _Alphabetical


def setup(_application: Any) -> dict[str, bool]:
    """Register both styles under the name that ``_config.yml`` uses."""
    register_referencing("sphinxcontrib.bibtex.style.referencing", "belib", _Citations)
    register_formatting("pybtex.style.formatting", "belib", _References)
    return {"parallel_read_safe": True}
