"""The stoch file: INDEP, BLOCKS and SCENARIOS, read into independent blocks."""

from dataclasses import dataclass, field

import numpy as np

from pyomo_simopt.core.blocks import Block, FiniteBlock
from pyomo_simopt.core.errors import ModelError, listing
from pyomo_simopt.core.limits import check_memory
from pyomo_simopt.formats.smps.core_file import Core
from pyomo_simopt.formats.smps.places import Parameter, Place, Places, core_value, finite
from pyomo_simopt.formats.smps.records import Records, to_number

_MODES = ("REPLACE", "ADD", "MULTIPLY")
_ROUNDING, _TOLERATED = 1e-3, 0.02


@dataclass
class _Outcomes:
    """A discrete block. An outcome lists only where it differs from its parent."""

    label: str
    line: int
    probabilities: list[float] = field(default_factory=list)
    parents: list[int | None] = field(default_factory=list)
    changes: list[dict[Place, float]] = field(default_factory=list)


def parse_stoch(records: Records, core: Core) -> tuple[list[Parameter], list[Block]]:
    return _StochParser(records, core).parse()


class _StochParser:
    def __init__(self, records: Records, core: Core):
        self.records, self.core, self.places = records, core, Places(records, core)
        self.parameters: dict[Place, Parameter] = {}
        self.discrete: dict[object, _Outcomes] = {}
        self.scenarios: dict[str, int] = {}
        self.current: _Outcomes | None = None
        self.mode = "REPLACE"
        self.rescaled: list[tuple[_Outcomes, float]] = []

    def parse(self) -> tuple[list[Parameter], list[Block]]:
        handle = None
        for keyword, fields in self.records.read("STOCH", ("INDEP", "BLOCKS", "SCENARIOS")):
            if keyword is None and handle is None:
                raise self.records.error("expected INDEP, BLOCKS or SCENARIOS")
            if keyword is None:
                handle(fields)
            elif keyword != "STOCH":
                words = [word.upper() for word in fields]
                self.mode = words.pop() if words and words[-1] in _MODES else "REPLACE"
                if words not in ([], ["DISCRETE"]):
                    if words == ["NORMAL"] and keyword == "INDEP":
                        raise self.records.error("NORMAL is not supported.")
                    raise self.records.error(f"{keyword} {' '.join(words)} is not supported.")
                self.current = None
                handle = {"INDEP": self.indep, "BLOCKS": self.block, "SCENARIOS": self.scenario}[keyword]
        blocks = [self.table(o) for o in self.discrete.values()]
        return list(self.parameters.values()), blocks

    def claim(self, place, owner):
        if place not in self.parameters:
            self.parameters[place] = Parameter(self.places.name(place), place, self.mode, self.records.line, owner)
        elif self.parameters[place].owner is not owner:
            raise self.records.error("repeated")

    def outcome(self, key, probability, parent):
        self.current = self.discrete.setdefault(key, _Outcomes(str(key), self.records.line))
        self.current.parents.append(parent if self.current.changes else None)
        self.current.probabilities.append(self.records.number(probability))
        self.current.changes.append({})

    def indep(self, fields):
        place, rest = self.places.split(fields)
        self.outcome(place, rest[-1], None)
        self.claim(place, self.current)
        self.current.changes[-1][place] = self.places.value(place, rest[0])

    def block(self, fields):
        if self.places.has_code(fields, "BL"):
            return self.outcome(fields[1], fields[-1], 0)
        self.entry(fields)

    def scenario(self, fields):
        if self.places.has_code(fields, "SC"):
            self.outcome(None, fields[3], self.scenarios.get(fields[2]))
            self.scenarios[fields[1]] = len(self.scenarios)
            return
        self.entry(fields)

    def entry(self, fields):
        for place, value in self.places.entries(fields):
            self.claim(place, self.current)
            self.current.changes[-1][place] = value

    def table(self, o):
        at = {p: i for i, p in enumerate(dict.fromkeys(p for c in o.changes for p in c))}
        base = [{"ADD": 0.0, "MULTIPLY": 1.0}.get(self.parameters[p].mode, finite(core_value(self.core, p))) for p in at]
        values = np.empty((len(o.changes), len(at)))
        for i, (parent, changes) in enumerate(zip(o.parents, o.changes)):
            values[i] = base if parent is None else values[parent]
            values[i, [at[p] for p in changes]] = list(changes.values())
        p = np.array(o.probabilities)
        return FiniteBlock([self.parameters[p].name for p in at], values, p / p.sum())
