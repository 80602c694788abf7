"""A report's Markdown and mathematics: as MathML, and as a line of text for word processors."""

import re
from html import unescape
from typing import NamedTuple
from xml.etree.ElementTree import Element

from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin

from belib.publish.myst import MarkupError

_TAG = re.compile(r"\\tag\{(\w+)\}")
# The converter knows these environments only under other names.
_ENVIRONMENTS = {"{aligned}": "{align*}", "{gathered}": "{matrix}"}

_SCRIPTS = {
    **dict.fromkeys(("msub", "munder"), ("subscript",)),
    **dict.fromkeys(("msup", "mover"), ("superscript",)),
    **dict.fromkeys(("msubsup", "munderover"), ("subscript", "superscript")),
}
_GROUPS = {"math", "mrow", "mstyle", "mpadded", "mtd"}
_ACCENTS = {"^": "\u0302", "~": "\u0303", "¯": "\u0304", "―": "\u0304", "˙": "\u0307"}
_SPACED = set("=<>≤≥≠≈∼∝∈→±×·+−")
_SMALL_DIGITS = {
    "subscript": str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉"),
    "superscript": str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹"),
}
_THIN = "\u2009"


def parser() -> MarkdownIt:
    """CommonMark with tables and ``$`` mathematics, in which HTML is mere text."""
    commonmark = MarkdownIt("commonmark", {"html": False}).enable("table")
    return commonmark.use(dollarmath_plugin, allow_labels=False, double_inline=False)


def mathml(latex: str, *, display: bool = False) -> tuple[Element, str]:
    """A formula as MathML, and its number in brackets if it has one."""
    from latex2mathml.converter import convert_to_element

    number = "".join(f"({tag})" for tag in _TAG.findall(latex))
    latex = _TAG.sub("", latex)
    for unknown, known in _ENVIRONMENTS.items():
        latex = latex.replace(unknown, known)
    formula = convert_to_element(latex, display="block" if display else "inline")
    for element in formula.iter():
        element.text = element.text and unescape(element.text)
        if element.text in ("±", "/", "|"):
            element.tag = "mo" if element.text == "±" else "mi"  # or a browser spaces them wrongly
        if re.match(r"\\[a-zA-Z]|&$", element.text or ""):
            raise MarkupError(f"a report cannot typeset {element.text} in {latex}")
    return formula, number


class Piece(NamedTuple):
    """Text in one look. ``script`` is empty, ``subscript`` or ``superscript``."""

    text: str
    italic: bool = False
    script: str = ""


def linear(element: Element, script: str = "") -> list[Piece]:
    """The pieces of a formula in turn. A line feed ends a row of an aligned one."""
    tag, children = element.tag, list(element)
    if tag in ("mi", "mn", "mo", "mtext", "mspace"):
        return [_token(element, script)]
    if tag in _GROUPS:
        return _row(children, script)
    if tag == "mfrac":
        top, bottom = (linear(child, script) for child in children)
        sign = ", " if element.get("linethickness") == "0" else "/"
        return [*_bracketed(top), Piece(sign, script=script), *_bracketed(bottom, products=True)]
    if tag in ("msqrt", "mroot"):
        under, *degree = children
        root = [piece for child in degree for piece in linear(child, "superscript")]
        return [*root, Piece("√", script=script), *_bracketed(linear(under, script), products=True)]
    if tag == "mtable":
        return _rows(element, script)
    if tag == "mover" and (accent := _ACCENTS.get(children[1].text or "")):
        *rest, last = linear(children[0], script)
        return [*rest, last._replace(text=last.text + accent)]
    if tag not in _SCRIPTS:
        raise MarkupError(f"a Word report cannot show the MathML element {tag}")
    pieces = linear(children[0], script)
    if _is_fraction(children[0]):
        pieces = _bracketed(pieces)
    for place, child in zip(_SCRIPTS[tag], children[1:], strict=True):
        pieces += _nested(linear(child, script), place) if script else linear(child, place)
    return pieces


def _token(element: Element, script: str) -> Piece:
    text = _THIN if element.tag == "mspace" else element.text or ""
    variable = element.tag == "mi" and element.get("mathvariant") != "normal"
    return Piece(text, variable and len(text) == 1 and text.isalpha(), script)


def _row(children: list[Element], script: str) -> list[Piece]:
    pieces: list[Piece] = []
    for position, child in enumerate(children):
        own, text = linear(child, script), child.text or ""
        before = [other for other in children[:position] if other.tag != "mspace"][-1:]
        after = [other for other in children[position + 1 :] if other.tag != "mspace"][:1]
        # Half of x is (1/2)x, since 1/2x reads as one over 2x.
        open_root = child.tag == "msqrt" and own[1].text != "("
        neighbours = before + after if _is_fraction(child) else after if open_root else []
        if any(map(_multiplies, neighbours)):
            own = _bracketed(own, products=True)
        signed = text in ("+", "−") and (
            not pieces or pieces[-1].text.strip() in {*_SPACED, *"([,"}
        )
        if text in _SPACED and not script and not signed:
            own = [Piece(f"\u00a0{text}\u00a0")]
        elif text == ",":
            own = [Piece(text + _THIN, script=script)]
        elif len(text) > 1 and text.isalpha() and child.tag != "mtext":  # a function, such as ln
            apart = before and _multiplies(before[0]) and before[0].text not in ("(", "[")
            own = [Piece((_THIN if apart else "") + text + _THIN, script=script)]
        pieces += own
    return pieces


def _is_fraction(element: Element) -> bool:
    wrapped = element.tag in _GROUPS and len(element) == 1
    return _is_fraction(element[0]) if wrapped else element.tag == "mfrac"


def _multiplies(element: Element) -> bool:
    """Whether this is a factor, or the start of one, and no sign that stands between terms."""
    return element.text not in {*_SPACED, *",.;)]"}


def _bracketed(pieces: list[Piece], *, products: bool = False) -> list[Piece]:
    """Put a sum in brackets, and if asked a product too, where a line would make it ambiguous."""
    script = pieces[0].script
    terms = [piece.text for piece in pieces if piece.script == script and piece.text.strip()]
    compound = (
        len(terms) > 1 if products else any(term.strip() in _SPACED | {"/"} for term in terms)
    )
    return [Piece("(", script=script), *pieces, Piece(")", script=script)] if compound else pieces


def _nested(pieces: list[Piece], place: str) -> list[Piece]:
    """A script within a script, for which a word processor has no smaller type."""
    if len(pieces) == 1 and pieces[0].text.isdigit():
        return [pieces[0]._replace(text=pieces[0].text.translate(_SMALL_DIGITS[place]))]
    mark = Piece("_" if place == "subscript" else "^", script=pieces[0].script)
    return [mark, *_bracketed(pieces, products=True)]


def _rows(table: Element, script: str) -> list[Piece]:
    """Aligned equations take a line each. A matrix or a list of cases stays on one."""
    aligned = table.get("displaystyle") == "true"
    pieces: list[Piece] = []
    for row in table:
        for position, cell in enumerate(row):
            if pieces:
                between = ("\n", _THIN) if aligned else (";\u2002", "\u2002")
                pieces.append(Piece(between[position > 0], script=script))
            pieces += linear(cell, script)
    return pieces
