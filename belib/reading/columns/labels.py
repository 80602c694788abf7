"""The file's labels for treatments, periods and sequences, as codes and numbers."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from belib.errors import Refusal, option, quote, quoted
from belib.reading.files.text import MAX_TREATMENTS
from belib.stats.design import REFERENCE, TEST
from belib.study.cells import as_texts

Labels = str | int | Sequence[str | int] | None

_PRODUCT = r"(?:[ _-]?(?:product|formulation|drug|treatment))?"
_SPOKEN = re.compile(
    rf"(?:treatment )?(t|test|r|ref|reference)\.?{_PRODUCT}(?:[ _-]?(\d\d?))?(?: ?\([tr]\d?\))?"
)
_WORDY = re.compile(r"(?:(?:treatment|trt|formulation|product|drug)[ _])?([a-z]|\d+)(?:[.,]0+)?")
_PERIOD = re.compile(
    r"(?:p|per|prd|period)?[ ._-]*(?:(\d{1,4})(?:[.,]0+|st|nd|rd|th|\.)?|([ivx]+))"
)
_SEPARATORS = r"\s*(?:-+>|[-–—/|,;:_>→+]|\bthen\b)\s*"
_ROLE_WORDS = {"test": TEST, "ref": REFERENCE, "reference": REFERENCE, "comparator": REFERENCE}
_ORDINALS = ("first", "second", "third", "fourth")
_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x")


class Coding(NamedTuple):
    """The code of each text in the file, the label of each code, and the codes to be tested."""

    codes: Mapping[str, str]
    labels: Mapping[str, str]
    tests: tuple[str, ...]


def spoken_code(label: str) -> str | None:
    """The code that a label itself states: ``T`` for Test, ``T2`` for Test 2, ``R`` for Ref."""
    match = _SPOKEN.fullmatch(label.casefold())
    return match[1][0].upper() + (match[2] or "") if match else None


def stated_role(label: str) -> str | None:
    """``T`` or ``R`` if the label says which it is, even among other words: ``A (Test)``."""
    words = set(re.findall(r"[^\W\d_]+", label.casefold()))
    said = {code for word, code in _ROLE_WORDS.items() if word in words}
    said |= set((spoken_code(label) or "")[:1])
    return said.pop() if len(said) == 1 else None


def identity(label: str) -> str:
    """What all spellings of one label share: ``Treatment A`` is ``a``, and ``1.0`` is ``1``."""
    plain = _WORDY.fullmatch(label.casefold())
    return spoken_code(plain[1] if plain else label) or (plain[1] if plain else label.casefold())


def label_list(labels: Labels) -> list[str]:
    """The labels that an option names: none, one or several."""
    return [] if labels is None else as_texts(labels)


def period_number(label: str) -> int | None:
    """The number in ``2``, ``P2``, ``Period 2``, ``II`` or ``Second``."""
    if label.casefold() in _ORDINALS:
        return _ORDINALS.index(label.casefold()) + 1
    match = _PERIOD.fullmatch(label.casefold())
    if match and match[1]:
        return int(match[1])
    return _ROMAN.index(match[2]) + 1 if match and match[2] in _ROMAN else None


def spell(label: str) -> tuple[str, ...]:
    """The treatment labels that a sequence's label seems to list: TR, T-R, Test/Reference."""
    label = re.sub(r"(?i)^seq(?:uence)?[ _]?|^\d+ ?[:=(] ?(?=[a-z])|\)$", "", label)
    parts = [part for part in re.split(_SEPARATORS, label) if part]
    if len(parts) > 1:
        return tuple(parts)
    if spoken_code(label):
        return (label,)
    if " " in label:
        return tuple(label.split())
    return tuple(re.findall(r"[^\W\d]\d*|\d", label)) if label.isalnum() else (label,)


def code_treatments(
    texts: Iterable[str], test: Labels, reference: Labels, noun: str = "treatment"
) -> Coding:
    """Tell test from reference, by the options or by labels that say so; never by their order."""
    spellings = [text for text in dict.fromkeys(texts) if text]
    found: dict[str, str] = {}
    for text in spellings:
        found.setdefault(identity(text), str(text))
    if not 1 < len(found) <= MAX_TREATMENTS:
        present = f"{len(found)}: {quoted(found.values())}" if found else "none"
        raise Refusal.design(
            f"A comparison needs from 2 to {MAX_TREATMENTS} {noun}s, and the data have "
            f"{present}. Check the {noun} column."
        )
    tests = _named(test, found, noun)
    base = _reference(found, tests, _named(reference, found, noun), noun)
    others = sorted(found.keys() - {base}, key=lambda name: (len(name), name))
    if len(others) == 1:
        code = {others[0]: TEST}
    elif all(re.fullmatch(r"T\d+", name) for name in others):
        code = {name: name for name in others}
    else:
        code = {name: f"{TEST}{number}" for number, name in enumerate(others, 1)}
    code[base] = REFERENCE
    return Coding(
        codes={text: code[identity(text)] for text in spellings},
        labels={code[name]: found[name] for name in code},
        tests=tuple(code[name] for name in tests or others),
    )


def _named(labels: Labels, found: Mapping[str, str], noun: str) -> list[str]:
    listed = label_list(labels)
    if len(listed) == 1 and identity(listed[0]) not in found:
        listed = label_list(listed[0].split(","))
    for label in listed:
        if identity(label) not in found:
            raise Refusal.option(
                f"There is no {noun} {quote(label)}. The {noun}s are {quoted(found.values())}."
            )
    return list(dict.fromkeys(map(identity, listed)))


def _reference(found: Mapping[str, str], tests: list[str], named: list[str], noun: str) -> str:
    if len(named) > 1 or set(named) & set(tests):
        raise Refusal.option(f"Name one {noun} as the reference, and only others as the test.")
    if named:
        return named[0]
    rest = [name for name in found if name not in tests]
    if tests and len(rest) == 1:
        return rest[0]
    said = [stated_role(found[name]) for name in rest]
    if said.count(REFERENCE) == 1 and None not in said:
        return rest[said.index(REFERENCE)]
    # Beside a plain Test, a third label may be a slip of the pen, so the user must speak.
    stray = not tests and TEST in found and len(found) > 2
    if REFERENCE in rest and not stray and not any(re.fullmatch(r"R\d+", name) for name in rest):
        return REFERENCE
    choices = sorted(found[name] for name in rest or found)
    if REFERENCE in rest:
        choices = [found[REFERENCE]]
    remedy = " or ".join(option("reference", label) for label in choices[:3])
    raise Refusal.layout(
        f"The {noun}s are {quoted(sorted(found.values()))}, which does not settle what is "
        f"compared with what. If these labels are right, name the reference with {remedy}."
    )
