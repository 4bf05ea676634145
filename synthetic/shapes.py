"""The shape of each breath: flow at the model's knots, with a peak-to-peak size of 1."""

import numpy as np

from apneabench.recordings.arrays import Bools, Floats
from apneabench.synthetic.sleeper import breath_model

#: Flow-limited inspirations, as flow against the share of the inspiratory time. A flat one
#: reaches its limit early and stays there; a chair-shaped one peaks first and then sinks to it.
LIMITED = {
    "flat": ((0, 0.05, 0.1, 0.16, 0.86, 0.93, 1), (0, 0.6, 0.9, 1, 0.97, 0.7, 0)),
    "chair": ((0, 0.06, 0.13, 0.2, 0.3, 0.89, 0.95, 1), (0, 0.7, 1, 0.9, 0.68, 0.65, 0.45, 0)),
}
#: An expiration has ended when flow is back within this share of the breath's size.
STILL = 0.08


def knot_times(inspiration: Floats, expiration: Floats) -> Floats:
    """Return the time of each knot after its breath's start, given the length of each phase."""
    model = breath_model()
    first, second = inspiration[:, None], expiration[:, None]
    return np.hstack((first * model.inspiration, first + second * model.expiration))


def shape_breaths(
    weights: Floats, inspiration: Floats, expiration: Floats, forms: dict[str, Bools], last: Bools
) -> Floats:
    """Return one shape a row.

    Parameters
    ----------
    weights
        The weight of each mode in each breath.
    inspiration, expiration
        The length of each phase.
    forms
        For each of `LIMITED`, the breaths that have that form; and under ``round``, those near an
        arousal, which must not look limited by chance.
    last
        The breaths before a pause. Their own end-expiratory pause is left out, or it would make
        the pause longer than its label.
    """
    model = breath_model()
    turn = len(model.inspiration)
    shapes = model.shape + weights @ model.modes
    inward, outward = shapes[:, :turn], shapes[:, turn:]
    np.maximum(inward, 0.2 * model.shape[:turn], out=inward)
    np.minimum(outward, 0.1 * model.shape[turn:], out=outward)
    inward[forms["round"]] = 0.4 * inward[forms["round"]] + 0.6 * model.shape[:turn]
    for form, outline in LIMITED.items():
        inward[forms[form]] = 0.4 * np.interp(model.inspiration, *outline)
    for row in np.flatnonzero(last):
        moving = outward[row] <= max(-STILL, outward[row].min())
        end = model.expiration[np.flatnonzero(moving)[-1]]
        outward[row] = np.interp(model.expiration * end, model.expiration, outward[row])
        outward[row] *= np.minimum((1 - model.expiration) / 0.1, 1)

    # What is breathed in is breathed out, if not in the same breath.
    inspired = inward @ np.gradient(model.inspiration) * inspiration
    expired = -outward @ np.gradient(model.expiration) * expiration
    excess = np.convolve(np.pad(np.log(inspired / expired), 1, "edge"), (0.3, 0.4, 0.3), "valid")
    outward *= np.exp(np.clip(excess, -0.7, 0.7))[:, None]
    shapes /= (inward.max(axis=1) - outward.min(axis=1))[:, None]
    return np.asarray(shapes)
