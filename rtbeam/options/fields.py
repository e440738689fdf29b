"""An option is a dataclass field that also holds its check, its flag and its help."""

import inspect
import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Any, NamedTuple, Self, TypeVar

from rtbeam.errors import RtbeamError, suggest
from rtbeam.options.kinds import Kind, in_unit
from rtbeam.wording import option

Group = TypeVar("Group", bound="Options")

_UNIT = re.compile(r"_(hz|s|deg|db|samples)$")


class Declaration(NamedTuple):
    """All that is known of one option. `declare` explains the parts."""

    heading: str
    kind: Kind
    metavar: str
    help: str
    flags: tuple[str, ...]
    repeats: bool
    required: bool


def declare(
    heading: str,
    kind: Kind,
    metavar: str,
    help: str,
    *,
    default: Any = None,
    flag: str = "",
    repeats: bool = False,
) -> Any:
    """Return the field of an option. With a default of `MISSING`, it must be given.

    heading: what the help lists it under.
    metavar: stands for its value in the help; empty for a switch. If it is a unit, such as HZ,
        the value may be text with a prefix and a unit.
    flag: its names at the shell, with no dashes; by default, its keyword without the unit.
    repeats: its flag may be given several times, and the values make a list.
    """
    flags, required = tuple(flag.split()), default is MISSING
    kind = in_unit(metavar.partition("|")[0], kind)
    declaration = Declaration(heading, kind, metavar, help, flags, repeats, required)
    return field(default=default, metadata={"option": declaration})


@dataclass(frozen=True)
class Options:
    """A group of options, checked when it is made. None stands for an option's default.

    A field whose default is another group lends that group's options to this one.
    """

    def __post_init__(self) -> None:
        for each in fields(self):
            value = getattr(self, each.name)
            if value is None and each.default is not MISSING:
                value = each.default
            elif "option" in each.metadata:
                value = checked(option(each.name), each.metadata["option"].kind, value)
            elif isinstance(each.default, Options) and not isinstance(value, type(each.default)):
                wanted = type(each.default).__name__
                raise RtbeamError(f"{each.name} must be an rtbeam.{wanted}, not {value!r:.60}.")
            object.__setattr__(self, each.name, value)

    @classmethod
    def declared(cls) -> dict[str, Declaration]:
        """Return each option by its keyword."""
        own: dict[str, Declaration] = {}
        lent: dict[str, Declaration] = {}
        for each in fields(cls):
            if isinstance(each.default, Options):
                lent |= each.default.declared()
            elif found := each.metadata.get("option"):
                flag = _UNIT.sub("", each.name).replace("_", "-")
                own[each.name] = found._replace(flags=found.flags or (flag,))
        return own | lent

    @classmethod
    def from_keywords(cls, **given: Any) -> Self:
        """Make the group from a user's keywords, which may include those that it is lent."""
        declared = cls.declared()
        check_keywords(given, {*declared, *(each.name for each in fields(cls))}, declared)
        given = {name: value for name, value in given.items() if value is not None}
        for name, declaration in declared.items():
            if declaration.required and name not in given:
                raise RtbeamError(f"Give {option(name)}: {declaration.help}")
        own = cls(**{each.name: given.pop(each.name) for each in fields(cls) if each.name in given})
        for each in fields(cls):
            if isinstance(inner := getattr(own, each.name), Options):
                lent = {name: given[name] for name in inner.declared() if name in given}
                object.__setattr__(own, each.name, replace(inner, **lent))
        return own

    def keywords_for(self, taker: Callable[..., Any]) -> dict[str, Any]:
        """Return the options that `taker` has an argument for, unless they are None."""
        values = {name: getattr(self, name, None) for name in inspect.signature(taker).parameters}
        return {name: value for name, value in values.items() if value is not None}

    def narrowed(self, group: type[Group], **more: Any) -> Group:
        """Return another group, filled in from this one and from `more`."""
        return group(**self.keywords_for(group) | more)


def checked(name: str, kind: Kind, value: object) -> Any:
    try:
        return kind(value)
    except RtbeamError as error:
        raise RtbeamError(f"{name}: {str(error).rstrip('.')}.".replace("?.", "?")) from None


def check_keywords(
    given: Iterable[str], known: Collection[str], declared: dict[str, Declaration] | None = None
) -> None:
    """Refuse an unknown keyword. People who know the command may have typed a flag's name."""
    meant = {flag: name for name, each in (declared or {}).items() for flag in each.flags}
    for word in given:
        if word not in known:
            near = meant.get(word.strip("-").replace("_", "-"), word)
            raise RtbeamError(f"There is no option {word!r:.60}. {suggest(near, known)}")
