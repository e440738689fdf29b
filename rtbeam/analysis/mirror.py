"""What a flat array cannot tell apart."""

import numpy as np

from rtbeam.model.array import ArrayModel
from rtbeam.model.types import Reals


def is_geometric(array: ArrayModel) -> bool:
    """Whether the response follows from the elements' positions alone."""
    return (
        array.element == "isotropic" and array.measured is None and array.reflector_normal is None
    )


def mirror_normal(array: ArrayModel) -> Reals | None:
    """Return the unit normal of the plane that mirrors directions: a line's upright one."""
    axes = array.axes
    if not is_geometric(array) or len(axes) == 3:
        return None
    normal = np.cross(axes[0], axes[1] if len(axes) == 2 else [0, 0, 1])
    length = np.linalg.norm(normal)
    return normal / length if length > 1e-6 else None


def describe_ambiguity(array: ArrayModel) -> str | None:
    if not is_geometric(array) or len(array.axes) == 3:
        return None
    if len(array.axes) == 1:
        return (
            "The elements lie on a line, so a source cannot be told from its mirror image "
            "behind the array, or from any direction at the same angle to the line."
        )
    side = "below" if abs(np.cross(*array.axes)[2]) > 0.9 else "behind"
    return (
        "The elements lie in a plane, so a source cannot be told from its mirror image "
        f"{side} the array."
    )
