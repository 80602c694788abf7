"""The form's HTML. Every text that comes from a file is escaped."""

import base64
from collections.abc import Mapping
from html import escape

from belib.app.check import Checked
from belib.findings import notes_among, warnings_among
from belib.reading.files.text import MAX_MEGABYTES

INTRODUCTION = (
    "<h1>From a study file to its report</h1>"
    f'<p data-megabytes="{MAX_MEGABYTES}">The file may be CSV or other text, Excel or SAS, of up '
    f"to {MAX_MEGABYTES} MB, with concentrations or with metrics such as AUC and Cmax. It stays "
    "on this computer, and the form keeps no copy once you close the page.</p>"
)
_SAVED_AS = {"docx": "Word", "xlsx": "Excel", "html": "HTML", "json": "JSON"}


def refusal(message: str) -> str:
    """Why the file cannot be used as it is."""
    hint = ""
    if " -p " in message:
        hint = "<p>Settle it in the lists, or paste an option under “Further options”.</p>"
    return f'<p class="refusal" role="alert">{escape(message)}</p>{hint}'


def reading(checked: Checked) -> str:
    """How a file was read: its summary, its warnings, and folded, its notes and exclusions."""
    rows = (
        f"<tr><th>{escape(k)}</th><td>{escape(v)}</td></tr>" for k, v in checked.summary.items()
    )
    notes = [notice.shown() for notice in notes_among(checked.notices)]
    warnings = (notice.shown() for notice in warnings_among(checked.notices))
    parts = [f"<table>{''.join(rows)}</table>"]
    parts += [f'<p class="warning"><b>Warning.</b> {escape(text)}</p>' for text in warnings]
    for title, lines in (("Left out", checked.left_out), ("Notes", notes)):
        if lines:
            items = "".join(f"<li>{escape(line)}</li>" for line in lines)
            parts.append(
                f"<details><summary>{title} ({len(lines)})</summary><ul>{items}</ul></details>"
            )
    return "".join(parts)


def command_panel(text: str) -> str:
    """The equivalent command."""
    return f"<p>The same from a terminal, in the file’s folder:</p><pre>{escape(text)}</pre>"


def report(stem: str, files: Mapping[str, bytes]) -> str:
    """A link that saves each file, and the report itself. The page holds them, and no folder."""
    links = []
    for kind, words in _SAVED_AS.items():
        name = next(name for name in files if name.endswith(kind))
        address = f"data:application/octet-stream;base64,{base64.b64encode(files[name]).decode()}"
        saved = escape(f"{stem}-{name}")
        links.append(f'<a class="save" download="{saved}" href="{address}">Save as {words}</a>')
    page = escape(files["report.html"].decode())
    frame = f'<iframe title="Report" sandbox srcdoc="{page}"></iframe>'
    return f"<h2>4. The report</h2>{''.join(links)}{frame}"
