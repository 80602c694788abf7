"""The option ``content``: a correction for the amount of drug in each product."""

import math
from collections.abc import Mapping
from dataclasses import replace

from belib.checks import check_number
from belib.errors import Refusal, check_choice, listing, option, quote, quoted
from belib.findings import Finding, Other, note
from belib.reading.files.table import check_mapping
from belib.results import number
from belib.stats.design import REFERENCE
from belib.study.account import HEEDED, Use
from belib.study.cells import as_text
from belib.study.study import Study, by_place, numbers_of, places


def corrected(study: Study, content: Mapping[str, float]) -> Study:
    """The study as it would be if every product held as much drug as the reference."""
    amounts = _by_code(study, content)
    factors = {code: amounts[REFERENCE] / amount for code, amount in amounts.items()}
    if odd := [name for name, endpoint in study.meaning.items() if endpoint.metric == "other"]:
        raise Refusal.conflict(
            f"{quoted(odd)} may not be proportional to the dose, so content cannot correct it. "
            "Leave it out of endpoints."
        )
    data, lost = study.data, study.left_out
    factor = data["treatment"].map(factors).to_numpy()
    at = dict(zip(places(data), factor.tolist(), strict=True))
    # The columns that check the study must stay in proportion to its endpoints.
    scaled = [
        *study.endpoints,
        *(e.name for e in study.measures.values() if e.follows_dose and e.name in data),
    ]
    plain = {name: by_place(data, name) for name in study.endpoints}

    def rescaled(notice: Finding) -> Finding:
        if notice.other is None:
            return notice
        values = {
            name: {place: value * at[place] for place, value in own.items()}
            for name, own in notice.other.values.items()
        }
        return notice.but(other=notice.other._replace(values=values))

    each = (
        f"{quote(study.labels[c])} by {number(f)}" for c, f in factors.items() if c != REFERENCE
    )
    text = f"To correct for content, the endpoints are multiplied: {listing(each)}."
    text += " The curves are shown as they were measured." * study.from_concentrations
    other = Other("a correction for content", plain, option="content")
    followed = [n for n in study.notices if any("content" in advice for advice in n.options)]
    notices = (rescaled(notice) for notice in study.notices if notice not in followed)
    return replace(
        study,
        uses={**study.uses, **{n.column: Use(HEEDED, "is corrected for") for n in followed}},
        data=data.assign(**{name: numbers_of(data, name) * factor for name in scaled}),
        left_out=lost.assign(value=lost["value"] * lost["treatment"].map(factors)),
        notices=(*notices, note("content", text, other=other)),
        content=amounts,
    )


def _by_code(study: Study, content: Mapping[str, float]) -> dict[str, float]:
    """The amount in each product, which is named as in the file or by its code."""
    check_mapping("content", content, dict.fromkeys(study.labels.values(), 100))
    if len(study.parts()) > 1:
        raise Refusal.conflict(
            "The file holds several studies, and each has its own batches. To correct for content, "
            "read one study at a time, with where."
        )
    codes = {code: code for code in study.labels} | {v: k for k, v in study.labels.items()}
    amounts = {}
    for name, amount in content.items():
        check_choice("product", as_text(name), codes)
        what = f"The content of {quote(name)}"
        amounts[codes[as_text(name)]] = check_number(what, amount, 0, math.inf, example=97.1)
    needed = (*study.tests, REFERENCE)
    if len(amounts) < len(content) or not amounts.keys() >= set(needed):
        raise Refusal.option(
            "Give the content of each product once, in one unit, as in "
            f"{option('content', dict.fromkeys(study.labels.values(), 100))}."
        )
    return {code: amounts.get(code, amounts[REFERENCE]) for code in study.labels}
