"""Open a GasLib XML file safely, and walk it so that no element goes unnoticed."""

from __future__ import annotations

import codecs
import logging
import math
import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException, ElementTree

from .network import GasDataError
from .units import FLOW_UNITS, Units

logger = logging.getLogger(__name__)

MOST_BYTES = 50 * 2**20
_KINDS = {
    "network": "a network (.net)",
    "boundaryValue": "a nomination (.scn)",
    "compressorStations": "compressor stations (.cs)",
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (b"<\0", "utf-16-le"),
    (b"\0<", "utf-16-be"),
)


class Document:
    def __init__(
        self, path: str | os.PathLike[str], root: str, flow_unit: str | None = None
    ) -> None:
        if flow_unit not in (None, *FLOW_UNITS):
            raise GasDataError(f"flow_unit={flow_unit!r} is unknown. Use {', '.join(FLOW_UNITS)}.")
        self.path, self._flow_unit = Path(path), flow_unit
        self._notes: dict[str, None] = {}
        self._unused: dict[str, None] = {}
        text = re.sub(r"^\s*<\?xml[^>]*\?>", "", self._decode(self._read()))
        try:
            element = ElementTree.fromstring(text)
        except DefusedXmlException:
            raise self.error("it declares entities, which are not expanded. Remove them.") from None
        except (SyntaxError, ValueError) as error:
            # On Python 3.10, defusedxml raises a ParseError of its own. Both are SyntaxErrors.
            raise self.error(f"it is not well-formed XML ({error}). Mend it there.") from None
        self.root = Item(self, element, None)
        if self.root.tag != root:
            found = _KINDS.get(self.root.tag, "something else")
            raise self.error(
                f"<{self.root.tag}> holds {found}, where {_KINDS[root]} is expected. Check the "
                "order of the files."
            )

    def error(self, message: str) -> GasDataError:
        return GasDataError(" ".join(f"{self.path}: {message}".split()))

    def note(self, message: str) -> None:
        self._notes[message] = None

    def default_unit(self, tag: str, units: Units, matters: bool) -> str:
        """For a number that has none."""
        unit = next(iter(units))
        if unit == FLOW_UNITS[0] and self._flow_unit:
            return self._flow_unit
        if matters and unit == FLOW_UNITS[0]:
            warning = (
                f"a flow without a unit was read as {unit}, but the schema's default is "
                "m_cube_per_s. Choose with --flow-unit, or flow_unit="
            )
            if warning not in self._notes:
                logger.warning("%s: %s", self.path.name, warning)
            self.note(warning)
        elif matters and len(units) > 1:
            self.note(f"<{tag}> without a unit was read as {unit}")
        return unit

    def leave_unused(self, name: str) -> None:
        self._unused[re.sub(r"_\d$", "_*", name)] = None

    def notes(self) -> list[str]:
        unused = [f"the model does not use {', '.join(self._unused)}"] if self._unused else []
        return [f"{self.path.name}: {note}" for note in (*self._notes, *unused)]

    def _read(self) -> bytes:
        try:
            with self.path.open("rb") as file:
                data = file.read(MOST_BYTES + 1)
        except OSError as error:
            raise self.error(f"it cannot be read ({error.strerror}). Check the path.") from None
        if len(data) > MOST_BYTES:
            raise self.error(f"it is larger than {MOST_BYTES >> 20} MiB, the most that is read.")
        return data

    def _decode(self, data: bytes) -> str:
        marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
        declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", data)
        # A declaration that can be read byte by byte is not in UTF-16, whatever it says.
        named = [declared[1].decode()] if declared and b"utf" not in declared[1].lower() else []
        # Editors save anew without updating the declaration, and UTF-8 is never valid by chance.
        for encoding in marked or ["utf-8", *named]:
            try:
                return data.decode(encoding).lstrip("\ufeff")
            except (UnicodeError, LookupError):
                continue
        if marked or named:
            raise self.error(f"it is not valid {(marked or named)[0]}. Save it as UTF-8.")
        self.note("it is not UTF-8, and was read as Latin-1")
        return data.decode("latin-1")


class Item:
    """An element, without its namespace. Errors name the file and the nearest id."""

    def __init__(self, document: Document, element: Element, parent: Item | None) -> None:
        self.document = document
        self._element = element
        self.tag = element.tag.rpartition("}")[2]
        self.attributes = {
            key.rpartition("}")[2]: text.strip() for key, text in element.attrib.items()
        }
        self._place = (
            f"{self.tag} '{self.attributes['id']}'" if "id" in self.attributes else f"<{self.tag}>"
        )
        if parent and "id" not in self.attributes and "'" in parent._place:
            self._place += f" of {parent._place}"
        self._values: dict[str, Item] = {}

    def error(self, message: str) -> GasDataError:
        return self.document.error(f"{self._place} {message}")

    def text(self, attribute: str) -> str:
        if not self.attributes.get(attribute):
            raise self.error(f"lacks the attribute {attribute}. Add it.")
        return self.attributes[attribute]

    def number(self, attribute: str, default: float | None = None) -> float:
        if default is not None and attribute not in self.attributes:
            return default
        text = self.text(attribute)
        if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text) or math.isinf(
            float(text)
        ):
            raise self.error(
                f"has {attribute}='{text}'. Write a finite number with a decimal point."
            )
        return float(text)

    def flag(self, attribute: str) -> bool | None:
        text = self.attributes.get(attribute)
        if text is not None and text.lower() not in ("0", "1", "false", "true"):
            raise self.error(f"has {attribute}='{text}'. Write 0 or 1.")
        return None if text is None else text.lower() in ("1", "true")

    def choice(self, name: str, choices: Sequence[str]) -> str:
        """From an attribute or a child of this name. The first choice is the default."""
        text = self.attributes.get(name, choices[0])
        if child := self._values.get(name):
            text = child.attributes.get("value") or (child._element.text or "").strip()
        if text not in choices:
            raise self.error(f"has the unknown {name} '{text}'. Use {', '.join(choices)}.")
        return text

    def children(self, used: Collection[str], *, only: bool = False) -> list[Item]:
        """The children that are `used`. Others are noted, or are errors if `only` these may be."""
        children = []
        for element in self._element:
            if (tag := element.tag.rpartition("}")[2]) in used:
                children.append(Item(self.document, element, self))
            elif only:
                raise self.error(
                    f"holds the unknown or unsupported element <{tag}>. Remove or replace it."
                )
            else:
                self.document.leave_unused(tag)
        return children

    def child_ids(self) -> set[str]:
        return {child.get("id", "").strip() for child in self._element}

    def holds(self, used: Collection[str]) -> dict[str, Item]:
        """The children by tag, each at most once. `value` then reads them."""
        self._values = {}
        for child in self.children(used):
            if self._values.setdefault(child.tag, child) is not child:
                raise self.error(f"holds <{child.tag}> twice. Keep one.")
        return self._values

    def part(self, tag: str) -> Item:
        if tag not in self._values:
            raise self.error(f"lacks <{tag}>. Add it.")
        return self._values[tag]

    def value(self, tag: str, units: Units, default: float | None = None) -> float:
        if default is not None and tag not in self._values:
            return default
        return self.part(tag).measure(units)

    def positive(self, tag: str, units: Units, default: float | None = None) -> float:
        if (number := self.value(tag, units, default)) <= 0:
            raise self.part(tag).error("must be above 0. Correct it.")
        return number

    def measure(self, units: Units) -> float:
        self.children(())
        matters = bool(self.number("value") or next(iter(units.values()))[1])
        unit = self.attributes.get("unit") or self.document.default_unit(self.tag, units, matters)
        if unit not in units:
            known = ", ".join(name for name in units if name) or "no unit"
            raise self.error(f"has the unknown unit '{unit}'. Use {known}.")
        factor, offset = units[unit]
        return factor * self.number("value") + offset


def by_id(items: list[Item], attribute: str = "id") -> dict[str, Item]:
    found: dict[str, Item] = {}
    for item in items:
        if found.setdefault(item.text(attribute), item) is not item:
            raise item.error(f"has a duplicate {attribute}. Give each its own.")
    return found
