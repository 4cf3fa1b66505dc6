"""How one episode setting is declared and checked. Its widget and its help are made from the same declaration."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple, NoReturn

from data_prep.errors import DataError


class Limits(NamedTuple):
    """A number's allowed range, ends included. With `multiple_of`, it is a whole number."""

    low: float
    high: float
    multiple_of: int | None = None


@dataclass(frozen=True)
class Setting:
    """One field of `EpisodeSettings`.

    Attributes:
        group: The heading that it stands under.
        label, help: Its name and meaning in plain words.
        limits: The range of a number.
        choices: The values of a choice, each with its label.
        stops: The usual values of a number that suits a slider.
        glucose: Whether it is in mg/dL.
        design: The only design that reads it; empty if all do.
    """

    group: str
    label: str
    help: str
    limits: Limits | None = None
    choices: Mapping[str, str] | None = None
    stops: tuple[int, ...] = ()
    glucose: bool = False
    design: str = ""

    def checked(self, name: str, value: Any, default: object) -> Any:
        """The value as a plain Python one, whatever a slider, NumPy or JSON handed over."""
        if self.limits:
            return _checked_number(name, value, self.limits)
        if self.choices:
            check_choice(name, value, self.choices)
        elif isinstance(default, bool) and not isinstance(value, bool):
            refuse(name, "be true or false", value)
        return value


def setting(default: Any, *description: Any, **details: Any) -> Any:
    """A dataclass field that carries its `Setting`."""
    return field(default=default, metadata={"setting": Setting(*description, **details)})


def refuse(name: str, rule: str, value: object) -> NoReturn:
    raise DataError(f"The episode setting {name} must {rule}; got {value!r}.")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        refuse(name, "be " + " or ".join(f'"{choice}"' for choice in choices), value)


def checked_names(name: str, names: object, known: Collection[str], may_be_empty: bool = False) -> tuple[str, ...]:
    if not isinstance(names, list | tuple) or not (names or may_be_empty):
        refuse(name, "be a list of names" if may_be_empty else "be a list of one or more feature names", names)
    for entry in names:
        if not isinstance(entry, str) or entry not in known:
            refuse(name, f"hold only names among {', '.join(known)}", entry)
    if len(set(names)) < len(names):
        refuse(name, "name each feature once", names)
    return tuple(names)


def _checked_number(name: str, value: Any, limits: Limits) -> float:
    low, high, multiple_of = limits
    kind = {None: "a number", 1: "a whole number"}.get(multiple_of, f"a multiple of {multiple_of}")
    is_number: bool = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not low <= value <= high or (multiple_of and value % multiple_of):
        refuse(name, f"be {kind} from {low:g} to {high:g}", value)
    return int(value) if multiple_of else float(value)
