"""The book's bibliography as plain text, for the citations and the references of a report."""

from functools import cache

from pybtex.backends.plaintext import Backend
from pybtex.database import Entry
from pybtex.database.input.bibtex import Parser
from pybtex.richtext import Text

from belib.errors import listing
from belib.resources import CHAPTERS

_SOURCE = (
    *("journal", "booktitle", "volume", "pages", "type"),
    *("school", "institution", "publisher", "howpublished"),
)


@cache
def _entries() -> dict[str, Entry]:
    # Parser and Backend are named directly: pybtex's search for its plug-ins is slow.
    return dict(Parser(encoding="utf-8").parse_file(str(CHAPTERS / "references.bib")).entries)


def _plain(latex: str) -> str:
    return Text.from_latex(latex).render(Backend())


def _surnames(entry: Entry) -> list[str]:
    people = entry.persons.get("author") or entry.persons["editor"]
    return [_plain(" ".join(person.prelast_names + person.last_names)) for person in people]


def author_and_year(key: str) -> tuple[str, str]:
    """The two halves of a citation, as plain text."""
    entry = _entries()[key]
    names = _surnames(entry)
    authors = listing(names) if len(names) < 3 else f"{names[0]} et al."
    return authors, _plain(entry.fields.get("year", "n.d."))


def full_reference(key: str) -> tuple[str, str, str]:
    """An entry of a list of references, as plain text: who and when, the title, and the rest."""
    entry = _entries()[key]
    names = [name.replace("others", "colleagues") for name in _surnames(entry)]
    source = ", ".join(_plain(entry.fields[name]) for name in _SOURCE if name in entry.fields)
    rest = (source, _plain(entry.fields.get("note", "")), entry.fields.get("url", ""))
    return (
        f"{listing(names)} ({author_and_year(key)[1]})",
        _plain(entry.fields["title"]).rstrip("."),
        " ".join(f"{part.rstrip('.')}." for part in rest if part),
    )
