"""Everything that is wrong with a file, gathered for one message."""

from collections.abc import Iterator
from contextlib import contextmanager

from belib.errors import DataError, Refusal

_MOST_SHOWN = 10


class Problems:
    """Collects problems. As a ``with`` block, it raises them together at the end."""

    def __init__(self) -> None:
        self._found: dict[str, str] = {}

    def add(self, message: str, code: str = Refusal.data.value) -> None:
        """Record a problem, in sentences that give its place, its cause and the remedy."""
        self._found[message] = code

    @contextmanager
    def gather(self, place: str = "") -> Iterator[None]:
        """Record a ``DataError`` raised in the block, after any ``place``, and carry on."""
        try:
            yield
        except DataError as error:
            for message in vars(error).get("problems", [error.template]):
                self.add(place + message, error.code)

    def check(self) -> None:
        """Raise one ``DataError`` if anything has been recorded, with the code of the first."""
        if self._found:
            raise _refusal(list(self._found), next(iter(self._found.values()))) from None

    def __enter__(self) -> "Problems":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, DataError):
            with self.gather():
                raise error
        elif error is not None:
            return
        self.check()


def _refusal(problems: list[str], code: str) -> DataError:
    text = problems[0]
    if len(problems) > 1:
        lines = [f"- {message}" for message in problems[:_MOST_SHOWN]]
        if len(problems) > _MOST_SHOWN:
            lines.append(f"- And {len(problems) - _MOST_SHOWN} more.")
        text = "\n".join([f"The data have {len(problems)} problems:", *lines])
    error = DataError(text, code=code)
    vars(error)["problems"] = problems
    return error
