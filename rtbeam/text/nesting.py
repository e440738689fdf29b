"""Bound the depth of a parsed document, so that nothing recurses through it without end."""

from typing import Any

from rtbeam.limits import MAX_NESTING


def is_too_deep(document: object) -> bool:
    """Whether lists and dicts lie more than `MAX_NESTING` deep."""
    level: list[Any] = [[document]]
    for _ in range(MAX_NESTING + 1):
        children = (item.values() if isinstance(item, dict) else item for item in level)
        level = [child for items in children for child in items if isinstance(child, dict | list)]
    return bool(level)
