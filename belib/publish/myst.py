"""From the book's MyST to plain Markdown, with its mathematics and author-year citations."""

import re
from collections.abc import Iterable, Mapping

from belib.publish.blocks import literal
from belib.publish.catalogue import chapters
from belib.publish.citations import author_and_year, full_reference

_ROLE = re.compile(r"(?<!\\)\{([\w:]+)\}`([^`]+)`")
_NAMED_TARGET = re.compile(r"(.+?)\s*<(.+)>", re.DOTALL)
_EQUATION_LABEL = re.compile(r"\s*\$\$ *\(([\w:-]+)\) *$", re.MULTILINE)
_DIRECTIVE = re.compile(
    r"^(?P<fence>:{3,}|`{3,})\{(?P<kind>[\w:-]+)\} *(?P<title>[^\n]*)\n"
    r"(?::[\w-]+:[^\n]*\n)*(?P<body>.*?)^(?P=fence) *$",
    re.MULTILINE | re.DOTALL,
)
_TARGET = re.compile(r"^\([\w:-]+\)= *\n", re.MULTILINE)
_ADMONITIONS = {"admonition", "note", "tip", "important", "warning", "caution", "seealso"}


class MarkupError(ValueError):
    """A chapter uses markup that a report cannot show, or points to something it leaves out."""


def equation_numbers(sources: Iterable[str]) -> dict[str, str]:
    """The number of each labelled equation."""
    labels = [label for source in sources for label in _EQUATION_LABEL.findall(source)]
    return {label: str(number) for number, label in enumerate(labels, 1)}


class Translator:
    """Translates the MyST of one report, and notes what it cites. What it cannot is an error."""

    def __init__(self, numbers: Mapping[str, str]) -> None:
        """Take the number of each equation or figure that may be referred to, by its label."""
        self.numbers = numbers
        self._cited: set[str] = set()

    def plain(self, source: str) -> str:
        """MyST as plain Markdown. An admonition becomes a quotation."""
        source = _EQUATION_LABEL.sub(lambda m: f" \\tag{{{self.numbers[m[1]]}}}\n$$", source)
        source = _TARGET.sub("", self._without_directives(source))
        return _ROLE.sub(lambda match: self._role(*match.groups()), source)

    def references(self) -> str:
        """The works cited so far, as a Markdown list."""
        entries = (map(literal, parts) for parts in sorted(map(full_reference, self._cited)))
        return "\n".join(f"- {who}. *{title}*. {rest}".rstrip() for who, title, rest in entries)

    def link(self, role: str, words: str | None, target: str) -> str:
        """A reference to a page, a term or a section of the book."""
        if words:
            return words
        if role == "doc" and target in chapters():
            return f"the book’s chapter *{literal(chapters()[target].title)}*"
        if role == "term":
            return target
        raise MarkupError(f"a report cannot show {{{role}}}`{target}`")

    def directive(self, kind: str, title: str, body: str) -> str:
        """A directive that is no admonition."""
        raise MarkupError(f"a report cannot show the directive {kind}")

    def _without_directives(self, source: str) -> str:
        def translate(match: re.Match[str]) -> str:
            kind, title = match["kind"], match["title"]
            body = self._without_directives(match["body"]).strip("\n")
            if kind not in _ADMONITIONS:
                return self.directive(kind, title, body)
            lines = [f"**{title or kind.capitalize()}**", "", *body.splitlines()]
            return "\n".join(f"> {line}".rstrip() for line in lines) + "\n"

        return _DIRECTIVE.sub(translate, source)

    def _role(self, role: str, content: str) -> str:
        if role.startswith("cite"):
            return self._citation(role, [key.strip() for key in content.split(",")])
        if role in ("eq", "numref") and content in self.numbers:
            return ("({})" if role == "eq" else "Figure {}").format(self.numbers[content])
        named = _NAMED_TARGET.fullmatch(content)
        return self.link(role, named[1], named[2]) if named else self.link(role, None, content)

    def _citation(self, role: str, keys: list[str]) -> str:
        self._cited.update(keys)
        form = "{} ({})" if role == "cite:t" else "{}, {}"
        text = "; ".join(form.format(*map(literal, author_and_year(key))) for key in keys)
        return text if role == "cite:t" else f"({text})"
