"""Finds which column of a table holds each role (time, voltage and so on), and in which unit."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

from fadecast.storage.errors import InputError
from fadecast.tasks.ingest.readers.columns.table_format import Role, Spellings
from fadecast.tasks.ingest.readers.text import units
from fadecast.tasks.ingest.readers.text.headings import (
    BRACKETED,
    CACHED_HEADINGS,
    heading_key,
    snake_case,
    split_heading,
)
from fadecast.tasks.ingest.readers.text.units import Unit
from fadecast.tasks.ingest.reading_settings import ReadingSettings

UNITS_OF: dict[Role, dict[str, Unit]] = {
    "time": units.TIME,
    "step_time": units.TIME,
    "timestamp": units.TIME,
    "age": units.AGE,
    "voltage": units.VOLTAGE,
    "current": units.CURRENT,
    "state": units.COUNT,
    "cycle": units.COUNT,
    "step": units.COUNT,
    "temperature": units.TEMPERATURE,
    "ambient_temperature": units.TEMPERATURE,
    "charge_capacity": units.CAPACITY,
    "discharge_capacity": units.CAPACITY,
    "capacity": units.CAPACITY,
    "net_capacity": units.CAPACITY,
    "remaining_capacity": units.CAPACITY,
    "specific_capacity": units.SPECIFIC_CAPACITY,
    "specific_current": units.SPECIFIC_CURRENT,
    "relative_capacity": units.SHARE,
    "soc": units.SHARE,
    "charge_energy": units.ENERGY,
    "discharge_energy": units.ENERGY,
    "resistance": units.RESISTANCE,
}
# Brackets after these hold a remark, a date's pattern or a garbled degree sign.
SAFE_WITHOUT_UNIT = {"cell_id", "state", "cycle", "step", "timestamp", "temperature", "ambient_temperature"}
NEEDS_UNIT = " (unit)"


@dataclass(frozen=True)
class FileColumn:
    """A column of a file that matches a role.

    Attributes:
        position: Its place among the columns, from 0.
        heading: Its heading as written.
        unit: The unit that the heading gives, if any.
        unknown_unit: Whether the heading has something in brackets that is no unit of this quantity.
    """

    position: int
    heading: str
    unit: Unit | None = None
    unknown_unit: bool = False

    @property
    def key(self) -> str:
        """Its name in the frame that a table loads."""
        return str(self.position)


Layout = dict[Role, list[FileColumn]]  # the candidates for each role, best first


def find_layout(headings: Sequence[str], vocabularies: Iterable[Spellings], settings: ReadingSettings) -> Layout:
    """Return the candidate columns among `headings` for each role, best first.

    The headings in `settings.columns` come first, then each of `vocabularies` in turn. A column that is best for one
    role serves no other.
    """
    layout: Layout = {}
    taken: set[int] = set()
    left_out = {role for role, heading in settings.columns.items() if not heading}
    for chosen_role, heading in settings.columns.items():
        if heading and (chosen := _chosen(headings, chosen_role, heading)):
            layout[chosen_role] = [chosen]
            taken.add(chosen.position)
    for spellings in vocabularies:
        for role, alternatives in spellings.items():
            if role in left_out or (role in layout and not layout[role][0].unknown_unit):
                continue
            found = [
                column for column in _candidates(tuple(headings), role, alternatives) if column.position not in taken
            ]
            if found and (role not in layout or not found[0].unknown_unit):
                layout[role] = found
                if not found[0].unknown_unit and role != "capacity":
                    taken.add(found[0].position)
    return layout


def known_headings(vocabularies: Iterable[Spellings]) -> Callable[[str], bool]:
    """Return a quick test of whether a heading matches any role in `vocabularies`."""
    keys = {
        key
        for spellings in vocabularies
        for role, alternatives in spellings.items()
        for key in _index(role, alternatives)
    }

    def is_known(heading: str) -> bool:
        bracketed = BRACKETED.fullmatch(heading)
        return _key_ignoring_numbers(heading) in keys or (
            bracketed is not None and _key_ignoring_numbers(bracketed[1]) in keys
        )

    return is_known


def refuse_duplicate_headings(layout: Layout, roles: Iterable[Role]) -> None:
    """Raise InputError if, for one of `roles`, two columns of `layout` have the best heading."""
    for role in roles:
        headings = [column.heading for column in layout.get(role, [])]
        if any(heading_key(other) == heading_key(headings[0]) for other in headings[1:]):
            raise InputError(f"it has two columns headed {headings[0]!r}; remove or rename one")


def refuse_unknown_unit(column: FileColumn, role: Role) -> None:
    """Raise InputError, listing the units of `role`, if the heading of `column` gives another."""
    if column.unknown_unit:
        known = ", ".join(dict.fromkeys(unit.name for unit in UNITS_OF[role].values()))
        raise InputError(f"the unit of {column.heading!r} is none of {known}; convert the column or mend its heading")


def _chosen(headings: Sequence[str], role: Role, wanted: str) -> FileColumn | None:
    matches = [position for position, heading in enumerate(headings) if heading == wanted]
    matches += [position for position, heading in enumerate(headings) if heading_key(heading) == heading_key(wanted)]
    if not matches:
        return None
    heading = headings[matches[0]]
    unit = split_heading(heading)[1] or (snake_case(heading).rpartition("_")[2] if role == "age" else "")
    return FileColumn(matches[0], heading, UNITS_OF.get(role, {}).get(unit))


@lru_cache(maxsize=1024)  # a fleet's files share their headings
def _candidates(headings: tuple[str, ...], role: Role, alternatives: str) -> list[FileColumn]:
    known = _index(role, alternatives)
    ranked = []
    for position, heading in enumerate(headings):
        match = known.get(_key_ignoring_numbers(heading))
        # Run together, 'Im (A)' would be I in mA.
        written = UNITS_OF.get(role, {}).get(split_heading(heading)[1])
        if match and not (written and match[1] and written != match[1]):
            ranked.append(((False, match[0], match[1] is None), FileColumn(position, heading, match[1])))
        elif (bracketed := BRACKETED.fullmatch(heading)) and (match := known.get(_key_ignoring_numbers(bracketed[1]))):
            unknown = bool(heading_key(bracketed[2])) and role not in SAFE_WITHOUT_UNIT
            ranked.append(((True, match[0], True), FileColumn(position, heading, unknown_unit=unknown)))
    return [column for _, column in sorted(ranked, key=lambda pair: pair[0])]


@cache
def _index(role: Role, alternatives: str) -> dict[str, tuple[int, Unit | None]]:
    """The key of every heading that the spellings allow, with its rank and unit."""
    role_units = UNITS_OF.get(role, {})
    known: dict[str, tuple[int, Unit | None]] = {}
    for rank, alternative in enumerate(alternatives.split(" | ")):
        spelling, _, implied = alternative.partition(" = ")
        name = _key_ignoring_numbers(spelling.removesuffix(NEEDS_UNIT))
        if not spelling.endswith(NEEDS_UNIT):
            known.setdefault(name, (rank, role_units.get(heading_key(implied) or split_heading(spelling)[1] or name)))
        for written, unit in role_units.items():
            known.setdefault(name + written, (rank, unit))
            known.setdefault(_ignoring_numbers(name + written), (rank, unit))
            if role == "temperature":
                known.setdefault(name + written + "1", (rank, unit))
    return known


@lru_cache(maxsize=CACHED_HEADINGS)
def _key_ignoring_numbers(heading: str) -> str:
    return _ignoring_numbers(heading_key(heading))


def _ignoring_numbers(key: str) -> str:
    return key if key.startswith(("cycle", "step", "capacity")) else re.sub(r"\d+", "1", key)
