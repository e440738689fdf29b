"""What every table of a spec shares, and the kinds of value that recur in them."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from designer.schema.faults import as_mistake
from rtbeam.errors import RtbeamError, suggest
from rtbeam.text.nesting import is_too_deep
from rtbeam.text.quantities import in_key_units

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class _Worded(ModelMetaclass):
    """Gives a program that makes a table the message that a file would get.

    Overriding `__init__` would not do: pydantic would call it for nested tables, with no context.
    """

    def __call__(cls, *arguments: Any, **keys: Any) -> Any:
        try:
            return super().__call__(*arguments, **keys)
        except ValidationError as error:
            raise as_mistake(error, cls.__name__) from None


class Section(BaseModel, metaclass=_Worded):
    """One table of a spec. Keys match in any case, and an unknown one suggests the nearest."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        if is_too_deep(table):
            raise RtbeamError("it nests its lists or tables too deeply")
        known = [field.alias or name for name, field in cls.model_fields.items()]
        tidied = in_key_units(tidy_keys(table), known)
        for key, value in tidied.items():
            if key not in known:
                raise ValueError(f"unknown key {key!r}. {suggest(key, known)}")
            if isinstance(value, bool) and not cls._takes_boolean(key):
                raise ValueError(f"{key} cannot be true or false")
        return tidied

    @classmethod
    def _takes_boolean(cls, key: str) -> bool:
        return key in cls.model_fields and "bool" in str(cls.model_fields[key].annotation)


def tidy_keys(table: dict[Any, Any]) -> dict[str, Any]:
    """Return the table with lower-case keys, and with arrays as the lists that TOML gives."""
    tidied: dict[str, Any] = {}
    for key, value in table.items():
        if str(key).endswith("_mHz"):  # In lower case, it would be taken for megahertz.
            raise ValueError(f'for {key}, write {key[:-4]}_hz = "{value} mHz"')
        name = str(key).strip().lower().replace("-", "_")
        if name in tidied:
            raise ValueError(f"{name} is given twice")
        tidied[name] = value.tolist() if hasattr(value, "tolist") else value
    return tidied


def tidy_word(word: Any) -> Any:
    """Return a name such as "Delay and sum" as the spec spells it: "delay-and-sum"."""
    return "-".join(word.lower().replace("_", " ").split()) if isinstance(word, str) else word


def _beside_spec(path: Path, info: ValidationInfo) -> Path:
    folder = (info.context or {}).get("folder", Path())
    beside = folder / path.expanduser()
    return beside if beside.exists() else folder / str(path).replace("\\", "/")


def _below_look(level_db: float) -> float:
    if not -150 <= level_db < 0:
        raise ValueError("is a level against the look, so it lies between -150 and 0, such as -25")
    return level_db


Word = BeforeValidator(tidy_word)
"""Marks a choice among names, in any letter case: Annotated[Literal["a", "b"], Word]."""

Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(ge=1)]
Elevation = Annotated[float, Field(ge=-90, le=90)]
SidelobeLevel = Annotated[float, AfterValidator(_below_look)]
WhiteNoiseGain = Annotated[float, Field(ge=-100, le=100)]
SpecPath = Annotated[Path, AfterValidator(_beside_spec)]
