"""`applies=`, `derived=` and `rules=` as the user gave them, checked against a table's names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from typing import Any, Self

from lcgl.data.cells import as_list
from lcgl.data.encoding import require_names
from lcgl.data.formula.expressions import Expression
from lcgl.data.notes import listed, quoted
from lcgl.errors import DataError

type ByColumn = Mapping[str, str | bool] | None
type Rules = Sequence[str] | str | None


@dataclass(frozen=True)
class Declarations:
    """Texts by column, and the rules. `names` are all the columns that they involve.

    Every name comes after those that its condition or its definition reads. The columns in
    `everywhere` are said to apply to every row.
    """

    applies: dict[str, str] = field(default_factory=dict)
    derived: dict[str, str] = field(default_factory=dict)
    rules: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    everywhere: tuple[str, ...] = ()

    @classmethod
    def checked(cls, applies: ByColumn, derived: ByColumn, rules: Rules, known: list[str]) -> Self:
        """`known` are the table's columns; a derived column need not be among them."""
        conditions = _by_column("applies", applies, "{'per_day': \"smoker == 'yes'\"}")
        definitions = _by_column("derived", derived, "{'bmi': 'weight / height^2'}")
        if isinstance(rules, Mapping):
            raise DataError("rules is a list of conditions, as in rules=['years_smoked <= age'].")
        known = [*dict.fromkeys([*known, *definitions])]
        require_names(known, conditions, "In applies=, the column")
        everywhere = tuple(name for name, x in conditions.items() if str(x).lower() == "true")
        conditions = {name: x for name, x in conditions.items() if name not in everywhere}
        order: TopologicalSorter[str] = TopologicalSorter()
        for name, text in [*conditions.items(), *definitions.items()]:
            order.add(name, *Expression.parse(text, known).names)
        for text in as_list(rules):
            rule = Expression.parse(text, known)
            if not rule.is_condition:
                raise DataError(f"The rule {quoted(text)} is no condition, such as 'a <= b'.")
            for name in rule.names:
                order.add(name)
        try:
            names = tuple(order.static_order())
        except CycleError as error:
            raise DataError(
                f"In applies= and derived=, {listed(error.args[1][1:])} cannot be worked out: a "
                "column depends on itself. State one of the relations in rules= instead."
            ) from None
        return cls(conditions, definitions, tuple(as_list(rules)), names, everywhere)

    def __bool__(self) -> bool:
        return bool(self.names)

    def parse(self, text: str) -> Expression:
        return Expression.parse(text, self.names)

    def require_baseline(self, roles: Mapping[str, str], covariates: Sequence[str]) -> None:
        """Refuse to skip or derive a column with a role, or to build a covariate from one."""
        role_of = {name: role for role, name in roles.items()}
        source = {name: name for name in self.names if role_of.get(name) in _NOT_BASELINE}
        for name in self.names:
            texts = [each[name] for each in (self.applies, self.derived) if name in each]
            if texts and name in role_of:
                raise DataError(
                    f"applies= and derived= are for covariates and auxiliary variables, and "
                    f"{name!r} is the {role_of[name]}. Work it out in the table, and leave out "
                    "the rows that it does not apply to."
                )
            for read in (read for text in texts for read in self.parse(text).names):
                if read in source:
                    source[name] = source[read]
            if name in source and name in covariates:
                raise DataError(
                    f"The covariate {name!r} depends on the {role_of[source[name]]} "
                    f"{source[name]!r}, so adjusting for it would distort the effect. Leave it "
                    "out, or move it to auxiliary=."
                )

    def facts(self) -> dict[str, str]:
        """For a study's description."""
        lines = {
            "Applies": [f"{name} where {text}" for name, text in self.applies.items()],
            "Derived": [f"{name} = {text}" for name, text in self.derived.items()],
            "Rules": list(self.rules),
        }
        return {label: "; ".join(each) for label, each in lines.items() if each}


_NOT_BASELINE = ("treatment", "outcome", "event")


def _by_column(option: str, given: Any, example: str) -> dict[str, str]:
    if given is not None and not isinstance(given, Mapping):
        raise DataError(f"{option} is given by column, as in {option}={example}; got {given!r}.")
    return {str(name): text for name, text in (given or {}).items()}
