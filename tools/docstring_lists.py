"""Show the `name: meaning` lines of our docstrings as lists in the API reference."""

import re

import griffe

_FIELD = re.compile(r"^([a-z_]\w*(?:, [a-z_]\w*)*): ", re.MULTILINE)


class FieldLists(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            obj.docstring.value = _FIELD.sub(r"- **\1**: ", obj.docstring.value)
