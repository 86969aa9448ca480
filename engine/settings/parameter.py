"""One row of the parameter table, and how its values are checked."""

import dataclasses
import math
import numbers
import os
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

from nearfield.engine.errors import NearfieldError, suggest

_TRUTH = {
    "1": True,
    "true": True,
    "on": True,
    "yes": True,
    "0": False,
    "false": False,
    "off": False,
    "no": False,
}


@dataclass(frozen=True)
class Parameter:
    """A setting. Its flag, preset key, OSC address, place on the page and docs all come from here."""

    default: Any
    kind: type
    help: str
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[Any, ...] = ()
    live: bool = False
    """It has an address, and changes while sound runs."""
    log: bool = False
    """A fader moves it by ratios."""
    travel: tuple[float, float] | None = None
    """A fader's ends, where they are nearer than the range's."""
    wraps: bool = False
    """An angle: values outside the range go round."""
    many: bool = False
    """A list: the flag may be repeated, and numbers may be joined by commas."""
    path: bool = False
    """It may name a file, which a preset gives relative to itself."""
    longest: int = 0
    """Free text, which is made one line of at most so many characters."""
    bare: str | None = None
    """What its flag means with no value."""
    metavar: str = ""
    name: str = ""

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def ends(self) -> tuple[float, float]:
        """The values at the ends of a fader."""
        return self.travel or (self.low, self.high)

    def parse(self, value: Any) -> Any:
        """A checked value from a flag, preset or keyword. Out of range is an error."""
        if value is None and self.default is None:
            return None
        if not self.many:
            return self._within_range(self._convert(value))
        items = [value] if isinstance(value, str | dict) or not hasattr(value, "__iter__") else list(value)
        if self.kind in (int, float):
            items = [part for item in items for part in self._spread(item)]
        return tuple(self._within_range(self._convert(item)) for item in items)

    def clamp(self, value: Any) -> Any:
        """A checked value from a control message. Out of range stops at the end, as a fader would."""
        if type(value) is self.kind is float and self.low < value < self.high:
            return value
        if type(value) is int and self.kind is float and self.low < value < self.high < math.inf:
            return float(value)
        if self.choices and isinstance(value, numbers.Real) and value in range(len(self.choices)):
            return self.choices[int(float(value))]
        value = self._convert(value)
        return min(max(value, self.low), self.high) if self.kind is float else value

    def from_fader(self, position: float) -> Any:
        """The value at a position from 0 to 1."""
        position = min(max(position, 0.0), 1.0)
        if self.kind is bool:
            return position >= 0.5
        if self.choices:
            return self.choices[round(position * (len(self.choices) - 1))]
        low, high = self.ends
        return low * (high / low) ** position if self.log else low + (high - low) * position

    def to_fader(self, value: Any) -> float:
        """The position, from 0 to 1, of a value."""
        if self.kind is bool:
            return float(value)
        if self.choices:
            return self.choices.index(value) / (len(self.choices) - 1)
        low, high = self.ends
        value = min(max(value, low), high)
        return math.log(value / low) / math.log(high / low) if self.log else (value - low) / (high - low)

    def _spread(self, item: Any) -> list[Any]:
        """`1-3,7` as 1, 2, 3, 7."""
        if not isinstance(item, str):
            return [item]
        values: list[Any] = []
        for part in item.split(","):
            span = re.fullmatch(r"\s*(\d{1,4})-(\d{1,4})\s*", part) if self.kind is int else None
            values += range(int(span[1]), int(span[2]) + 1) if span and int(span[1]) <= int(span[2]) else [part]
        return values

    def _convert(self, value: Any) -> Any:
        if self.kind is bool:
            value = self._switch(value)
        elif self.kind in (int, float):
            value = self._number(value)
        elif self.kind is not str:
            return self.kind.parse(value)  # type: ignore[attr-defined]
        elif isinstance(value, str | os.PathLike | int) and not isinstance(value, bool):
            value = str(value).strip().lower() if self.choices else str(value)
            value = from_home(value) if self.path else value
            value = one_line(value)[: self.longest].rstrip() if self.longest else value
        else:
            raise NearfieldError(f"{self.name} takes text, not {value!r:.40}.")
        if self.choices and value not in self.choices:
            mend = suggest(str(value), map(str, self.choices))
            raise NearfieldError(f"{self.name} cannot be {value!r:.40}. {mend}")
        return value

    def _switch(self, value: Any) -> bool:
        if isinstance(value, str) and value.strip().lower() in _TRUTH:
            return _TRUTH[value.strip().lower()]
        try:
            return self._finite(value) != 0
        except (TypeError, ValueError, OverflowError):
            raise NearfieldError(f"{self.name} takes 0 or 1, not {value!r:.40}.") from None

    def _number(self, value: Any) -> float:
        try:
            number = self._finite(value)
        except (TypeError, ValueError, OverflowError):
            unit = f" in {self.unit}" if self.unit else ""
            raise NearfieldError(f"{self.name} takes a finite number{unit}, not {value!r:.40}.") from None
        if self.kind is int:
            if not number.is_integer():
                raise NearfieldError(f"{self.name} takes a whole number, not {number:g}.")
            return int(number)
        if self.wraps and not self.low <= number <= self.high:
            return (number - self.low) % (self.high - self.low) + self.low
        return number

    @staticmethod
    def _finite(value: Any) -> float:
        number = float(value)
        if not math.isfinite(number):
            raise ValueError(value)
        return number

    def _within_range(self, value: Any) -> Any:
        if self.kind in (int, float) and not self.low <= value <= self.high:
            span = f"{self.low:g} to {self.high:g} {self.unit}".rstrip()
            raise NearfieldError(f"{self.name} is {value:g}, which is out of range. Give {span}.")
        return value


def one_line(text: str) -> str:
    """With nothing that XML or a terminal cannot hold."""
    kept = (" " if unicodedata.category(c) in ("Cc", "Cs") or c in "\ufffe\uffff" else c for c in text)
    return " ".join("".join(kept).split())


def from_home(name: str | os.PathLike[str]) -> str:
    """A file's name with `~` filled in, which no shell does after `--flag=`. Path's own method raises for `~$a.csv`."""
    return os.path.expanduser(name)  # noqa: PTH111


def setting(default: Any, kind: type, help: str, **details: Any) -> Any:
    """Declare a dataclass field that is also a row of the table."""
    return dataclasses.field(default=default, metadata={"row": Parameter(default, kind, help, **details)})


def table(group: type) -> dict[str, Parameter]:
    """The rows of a dataclass of settings, by name."""
    return {f.name: dataclasses.replace(f.metadata["row"], name=f.name) for f in dataclasses.fields(group)}


def parse_all(rows: dict[str, Parameter], values: dict[str, Any], what: str) -> dict[str, Any]:
    """Check values against their rows. Names may use any letter case, and dashes for underscores."""
    parsed = {}
    for key, value in values.items():
        name = str(key).strip().lower().replace("-", "_")
        if name not in rows:
            raise NearfieldError(f"There is no {what} '{key}'. {suggest(name, rows)}")
        if name in parsed:
            raise NearfieldError(f"The {what} '{name}' is given twice. Keep one.")
        parsed[name] = rows[name].parse(value)
    return parsed
