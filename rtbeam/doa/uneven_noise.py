"""Even out channels whose own noise differs, which a long recording would take for more sources.

With the known sources projected out by P, what is left is fitted, over all the bins, by

    P R P = σ² P (I + diag(d)) P

That is the least-squares form of the model in Pesavento and Gershman, "Maximum-likelihood
direction-of-arrival estimation in the presence of unknown nonuniform noise", IEEE Trans. Signal
Processing 49(7), 2001.
"""

import numpy as np

from rtbeam.doa.manifold import Manifold
from rtbeam.doa.residual import Residual, Whitened
from rtbeam.model.types import Complexes, Reals
from rtbeam.spectral.matrices import trace

# Uneven noise is believed if it explains this share of what is left beyond chance. A plane wave
# spreads over every pair of channels, so that the diagonal explains far less of one.
_LEAST_SHARE = 0.8
# No channel's noise is taken to be further below the worst than this, in power: 12 dB. Where the
# fit has as many unknowns as equations, it can explain a weak source too, and is held to 3 dB.
_WIDEST_RATIO, _WIDEST_UNTESTED_RATIO = 16.0, 2.0


def evened(
    manifold: Manifold, covariance: Complexes, snapshots: float, known_deg: Reals
) -> Complexes:
    """Return (bins, channels, channels) covariances with each channel's noise up to the worst.

    known_deg: (sources, 2), which leave two dimensions or more.
    """
    channels = covariance.shape[-1]
    size = channels - len(known_deg)
    unwhitened = np.broadcast_to(np.eye(channels, dtype=complex), covariance.shape)
    rest = Residual(Whitened(manifold, unwhitened, covariance), known_deg, echoes=True)
    by_chance = (size**2 - 1) / snapshots
    # Chance leaves that much, give or take √(2 / its degrees of freedom) of it.
    doubt = by_chance * np.sqrt(2 / ((size**2 - 1) * len(covariance) * manifold.independence))
    if (structure := rest.structure - by_chance) < 3 * doubt:
        return covariance
    noise = rest.power / size
    kept = np.einsum("fcc->fc", rest.projector).real
    normal = np.mean(np.abs(rest.projector) ** 2, axis=0) - kept.T @ kept / (size * len(kept))
    excess = np.mean(np.einsum("fcc->fc", rest.covariance).real / noise[:, None] - kept, axis=0)
    shares = np.linalg.lstsq(normal, excess, rcond=1e-3)[0]
    levels = 1 + shares - np.mean(kept @ shares) / size
    is_believed = shares @ excess > _LEAST_SHARE * (structure - 2 * doubt)
    widest = _WIDEST_RATIO if size**2 - 1 > channels else _WIDEST_UNTESTED_RATIO
    if not (is_believed and widest * levels.min() > levels.max()):
        return covariance
    even = covariance + noise[:, None, None] * np.diag(levels.max() - levels)
    return even / trace(even)[:, None, None]
