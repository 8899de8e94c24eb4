"""All that is wrong with a model, and all that can only be approximated."""

import warnings
from collections.abc import Iterable

from gridloop.simulink.matlab.evaluating import Missing


class Findings:
    """Each table has, for a message, the places that it is about."""

    def __init__(self) -> None:
        self.problems: dict[str, list[str]] = {}
        self.missing: dict[str, list[str]] = {}
        self.notes: dict[str, list[str]] = {}

    def refuse(self, place: str, reason: str | ValueError) -> None:
        if isinstance(reason, Missing):
            for name, cause in reason.reasons.items():
                said = f"is unknown, as {cause}" if cause else "is missing"
                self.missing.setdefault(f"The variable {name} {said}", []).append(repr(place))
        else:
            self.problems.setdefault(str(reason), []).append(repr(place))

    def note(self, place: str, message: str) -> None:
        self.notes.setdefault(message, []).append(repr(place))

    def require_none(self, path: str) -> None:
        lines = [f"- {_listed(places)}: {reason}" for reason, places in self.problems.items()]
        lines += [
            f"- {said}. Needed by {_listed(places)}." for said, places in self.missing.items()
        ]
        if self.missing:
            lines.append(
                "Give the variables in a dict, an .m file or a .mat file, by variables= or "
                "--variables."
            )
        if lines:
            raise ValueError("\n".join([f"{path} cannot be run:", *lines]))

    def warn(self, path: str) -> None:
        lines = [f"- {message}: {_listed(places)}" for message, places in self.notes.items()]
        if lines:
            message = "\n".join([f"{path} will not give just what Simulink gives:", *lines])
            warnings.warn(message, stacklevel=3)


def _listed(places: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(places))
