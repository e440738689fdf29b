"""The lengths of vectors that run along an array's last axis."""

import numpy as np

from rtbeam.model.types import Complexes, Reals


def power(vectors: Complexes) -> Reals:
    """Return ‖v‖² of (..., channels) vectors."""
    return np.vecdot(vectors, vectors).real


def unit(vectors: Complexes) -> Complexes:
    """Scale (..., channels) vectors to a length of 1, unless they have none."""
    return divided(vectors, np.sqrt(power(vectors)))


def divided(vectors: Complexes, lengths: Reals) -> Complexes:
    """Divide each vector by its own number, unless that is zero."""
    return vectors * (1 / np.where(lengths > 0, lengths, 1))[..., None]
