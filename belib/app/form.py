"""The form. It gathers the options that ``belib check`` and ``belib run`` take, and calls those."""

import re
import shlex
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from html import escape
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import ipywidgets as widgets
import pandas as pd

from belib.agencies import AGENCIES
from belib.app import panels
from belib.app.check import check_file
from belib.errors import ChapterError, DataError, Refusal, command_line_spelling, option, shown
from belib.publish.catalogue import Chapter, find_chapter
from belib.publish.folder import RESULTS
from belib.publish.formats import FILES
from belib.publish.parameters import NCA_OPTIONS, READING_OPTIONS, chapter_values, reading_values
from belib.publish.run import run_chapter
from belib.reading.reader import Survey, survey

_ROLES = ("subject", "sequence", "period", "treatment", "time", "concentration")
# What a chapter may ask besides the file, with the words for each answer.
_ANSWERS = {
    "agency": {agency.name: code for code, agency in AGENCIES.items()},
    "drug": {"Highly variable": "highly-variable", "Narrow therapeutic index": "narrow"},
}
_AS_READ = "as the file says"

Pairs = list[tuple[str, str]]

_MOST_OFFERED = 100


def _field(kind: type, label: str, **options: Any) -> Any:
    look = {"style": {"description_width": "11em"}, "layout": {"width": "38em", "max_width": "99%"}}
    return kind(description=label, **look, **options)


def _show(widget: Any, visible: object) -> None:
    widget.layout.display = None if visible else "none"


def _offer(dropdown: Any, options: Iterable[tuple[str, Any]], unset: str = _AS_READ) -> None:
    """Fill a list, and keep its choice if that is still on it. An empty list is hidden."""
    offered, chosen = tuple(options), dropdown.value
    dropdown.options = ((unset, None), *offered) if unset else offered
    if chosen in [value for _, value in offered]:
        dropdown.value = chosen
    else:
        dropdown.index = 0 if dropdown.options else None
    _show(dropdown, offered)


def _named(names: Iterable[str]) -> list[tuple[str, str]]:
    return [(name, name) for name in names]


class Form:
    """The state of one page. The upload is in memory, and on disk only while it is being read."""

    def __init__(self) -> None:
        self.name, self.content = "", b""
        self.excluded: dict[str, str] = {}
        self.working = False

        self.upload = widgets.FileUpload(description="", layout={"width": "99%"})
        self.reading, self.command, self.report = widgets.HTML(), widgets.HTML(), widgets.HTML()
        self.options = {
            "sheet": _field(widgets.Dropdown, "Sheet"),
            "reference": _field(widgets.Dropdown, "Reference"),
            "dose_time": _field(widgets.Dropdown, "Time of the dose"),
            "tau": _field(widgets.Dropdown, "Dosing interval"),
            "baseline": _field(widgets.Dropdown, "Baseline"),
        }
        self.columns = {role: _field(widgets.Dropdown, role.capitalize()) for role in _ROLES}
        self.endpoints = _field(widgets.SelectMultiple, "Endpoints")
        self.subject = _field(widgets.Dropdown, "Leave out subject")
        self.period = _field(widgets.Dropdown, "In period")
        self.reason = _field(widgets.Text, "Reason", placeholder="such as: vomited")
        self.heading, self.exclusions = widgets.HTML(), widgets.HTML()
        self.typed = _field(
            widgets.Text, "Further options", placeholder="-p alpha 0.025", continuous_update=False
        )
        self.question = _field(widgets.Dropdown, "Question")
        self.answers = {name: _field(widgets.Dropdown, name.capitalize()) for name in _ANSWERS}
        self.progress = widgets.FloatProgress(max=1, layout={"width": "99%", "display": "none"})
        self.start = widgets.Button(description="Make the report", button_style="primary")
        self.page = self._lay_out()

        self.upload.observe(self._receive, "value")
        dropdowns = [*self.options.values(), *self.columns.values(), *self.answers.values()]
        self.lists = [*dropdowns, self.endpoints, self.question]
        for control in (*self.lists, self.typed):
            control.observe(self._refresh, "value")
        self.start.on_click(self._run)

    def _lay_out(self) -> Any:
        leave = widgets.Button(description="Leave out")
        restore = widgets.Button(description="Put all back")
        leave.on_click(self._exclude)
        restore.on_click(self._restore)
        leaving = [self.subject, self.period, self.reason, widgets.HBox([leave, restore])]
        folds = widgets.Accordion(
            [widgets.VBox([*self.columns.values(), self.endpoints]), widgets.VBox(leaving)],
            titles=("Columns", "Exclusions"),
        )
        settings = [*self.options.values(), folds, self.exclusions, self.typed]
        self.second = widgets.VBox([self.heading, self.reading, *settings])
        asking = [self.question, *self.answers.values(), self.command, self.start]
        self.third = widgets.VBox([widgets.HTML("<h2>3. The question</h2>"), *asking])
        _show(self.second, False)
        _show(self.third, False)
        first = [widgets.HTML(f"{panels.INTRODUCTION}<h2>1. The file</h2>"), self.upload]
        return widgets.VBox([*first, self.second, self.third, self.progress, self.report])

    def _receive(self, _: Any) -> None:
        """A new file starts afresh: no choice that was made for another study carries over."""
        if not self.upload.value:
            return
        (file,), self.upload.value = self.upload.value, ()
        self.name = re.sub(r'[\\/:*?"<>|\x00-\x1f]', "_", file.name).strip(". ") or "study"
        self.heading.value = f"<h2>2. How {escape(self.name)} was read</h2>"
        self.content, self.excluded = bytes(file.content), {}
        self.working = True
        for control in self.lists:
            control.options = ()
        self.typed.value, self.working = "", False
        self._refresh()

    def _exclude(self, _: Any) -> None:
        reason = self.reason.value.strip()
        if self.subject.value is None or not reason:
            self.exclusions.value = panels.refusal("Choose a subject, and give the reason.")
            return
        self.excluded["/".join(filter(None, (self.subject.value, self.period.value)))] = reason
        self.reason.value = ""
        self._refresh()

    def _restore(self, _: Any) -> None:
        self.excluded = {}
        self._refresh()

    def _refresh(self, _: Any = None) -> None:
        """Read the file again. Any change takes the report away, since it no longer fits."""
        if self.working or not self.name:
            return
        self.report.value = ""
        self.reading.value = "<p>Reading…</p>"
        self.exclusions.value = "".join(
            f"<p>Left out by name: {escape(who)} ({escape(why)})</p>"
            for who, why in self.excluded.items()
        )
        _show(self.second, True)
        ready = False
        with self._file(self.reading) as path:
            # Twice if a sheet or a column was changed, because that may withdraw another choice.
            for _ in range(2):
                before = self._chosen()
                self._fill_lists(survey(path, **self._reading()))
                if self._chosen() == before:
                    break
            checked = check_file(path, self._reading())
            if not checked.fitting:
                raise Refusal.design(
                    "The file was read, but no chapter takes a study of its design."
                )
            self._fill_questions(checked.fitting)
            chapter, pairs = self._request()
            chapter_values(chapter, pairs)
            self.command.value = panels.command_panel(command(chapter.name, self.name, pairs))
            self.reading.value, ready = panels.reading(checked), True
        _show(self.third, ready)

    def _run(self, _: Any) -> None:
        if "<iframe" in self.report.value:  # a second click, made while the first was at work
            return

        def advance(done: int, total: int) -> None:
            self.progress.value = (done + 1) / (total + 1)

        self.report.value = "<p>Making the report…</p>"
        with self._file(self.report) as path:
            chapter, pairs = self._request()
            values, out = chapter_values(chapter, pairs), path.parent.with_name("out")
            run_chapter(chapter, path, values, out, list(FILES), on_cell=advance)
            files = {name: (out / name).read_bytes() for name in (*FILES.values(), RESULTS)}
            self.report.value = panels.report(f"{path.stem}-{chapter.name}", files)

    @contextmanager
    def _file(self, panel: Any) -> Iterator[Path]:
        """The upload as a file, with the progress bar shown. A refusal goes to the panel."""
        self.working = self.start.disabled = True
        self.progress.value = 0.05
        _show(self.progress, True)
        try:
            with TemporaryDirectory() as folder, command_line_spelling():
                path = Path(folder, "in", self.name)
                path.parent.mkdir()
                path.write_bytes(self.content)
                yield path
        except (DataError, OSError) as error:
            panel.value = panels.refusal(str(error))
        except Exception as error:  # or the page would wait for ever, with no word of why
            cause = error if isinstance(error, ChapterError) else repr(error)
            panel.value = panels.refusal(f"belib stopped, and made no report: {cause}")
        finally:
            self.working = self.start.disabled = False
            _show(self.progress, False)

    def _fill_lists(self, found: Survey) -> None:
        options, times = self.options, hours(found)
        _offer(options["sheet"], _named(found.sheets if len(found.sheets) > 1 else []))
        _offer(options["reference"], _named(values_of(found, "treatment")))
        _offer(options["dose_time"], [(f"{time:g}", time) for time in times])
        intervals = [time - (options["dose_time"].value or 0) for time in times]
        _offer(options["tau"], [(f"{t:g}", t) for t in intervals if t > 0], "none: a single dose")
        subtracted = [("subtract each profile’s mean before the dose", "mean")]
        _offer(options["baseline"], subtracted if "time" in found.roles else [], "none")
        for role, dropdown in self.columns.items():
            named = dropdown.value or role not in found.roles
            unset = "not named" if named else f"recognised: {found.roles[role]}"
            _offer(dropdown, _named(found.cells.columns), unset)
        roleless = [name for name in found.cells if name not in found.roles.values()]
        metrics = [] if "time" in found.roles else roleless
        chosen = [name for name in self.endpoints.value if name in metrics]
        self.endpoints.options, self.endpoints.value = metrics, chosen
        _show(self.endpoints, metrics)
        _offer(self.subject, _named(values_of(found, "subject")), "choose one")
        _offer(self.period, _named(values_of(found, "period")), "all periods")

    def _fill_questions(self, fitting: list[Chapter]) -> None:
        # An agency's analysis is what most people come for.
        ordered = sorted(fitting, key=lambda chapter: "agency" not in chapter.parameters)
        _offer(self.question, [(chapter.title, chapter.name) for chapter in ordered], "")
        parameters = find_chapter(self.question.value).parameters
        for name, dropdown in self.answers.items():
            offered = _ANSWERS[name] if name in parameters else {}
            settled = name in parameters and parameters[name].default in offered.values()
            _offer(dropdown, offered.items(), "" if settled else "the chapter’s usual rules")

    def _chosen(self) -> dict[str, Any]:
        columns = {role: box.value for role, box in self.columns.items() if box.value}
        chosen = {name: box.value for name, box in self.options.items() if box.value is not None}
        several = {
            "columns": columns,
            "endpoints": [*self.endpoints.value],
            "exclude": self.excluded,
        }
        whole = {
            name: int(v) for name, v in chosen.items() if isinstance(v, float) and v.is_integer()
        }
        return chosen | whole | {name: value for name, value in several.items() if value}

    def _reading(self) -> dict[str, Any]:
        pairs = as_pairs(self._chosen(), self.typed.value)
        return reading_values(pair for pair in pairs if pair[0] in READING_OPTIONS + NCA_OPTIONS)

    def _request(self) -> tuple[Chapter, Pairs]:
        answers = {name: box.value for name, box in self.answers.items() if box.value}
        pairs = as_pairs(answers | self._chosen(), self.typed.value)
        return find_chapter(self.question.value), pairs


def values_of(found: Survey, role: str) -> list[str]:
    """The different values of the column that plays a role, in the order of the file."""
    return [text for text in _column(found, role).dropna().unique() if text]


def _column(found: Survey, role: str) -> pd.Series:
    return found.cells.get(found.roles.get(role), pd.Series(dtype=str))


def hours(found: Survey) -> list[float]:
    """The sampling times that a dose or its interval may be reckoned by, to the nearest half."""
    times = pd.to_numeric(_column(found, "time").str.replace(",", "."), errors="coerce").dropna()
    # A sample that is taken just before a dose is not at the dose's own time.
    commonest = ((times * 2).round() / 2).value_counts().index[:_MOST_OFFERED]
    return sorted(float(time) + 0.0 for time in commonest)


def as_pairs(chosen: Mapping[str, Any], typed: str) -> Pairs:
    """The choices from the lists, then the options that were typed, as ``-p`` takes them."""
    with command_line_spelling():
        spelt = [shown(option(name, value)) for name, value in chosen.items()]
    lexer = shlex.shlex(" ".join([*spelt, typed]), posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    try:
        words = list(lexer)
    except ValueError:
        raise Refusal.option("In the further options, a quotation mark is not closed.") from None
    if len(words) % 3 or any(word != "-p" for word in words[::3]):
        raise Refusal.option("Write each further option as -p NAME VALUE, such as -p alpha 0.025.")
    return list(zip(words[1::3], words[2::3], strict=True))


def command(chapter: str, file_name: str, pairs: Pairs) -> str:
    """The command that writes the same report, from the folder that holds the file."""
    with command_line_spelling():
        data = shown(option("data", f"./{file_name}" if file_name[0] == "-" else file_name))
        options = [data.replace("-p data", "--data", 1), *(shown(option(*pair)) for pair in pairs)]
    return " ".join(["belib run", chapter, *options, "--format", ",".join(FILES)])
