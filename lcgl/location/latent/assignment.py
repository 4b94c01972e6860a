"""What the treatment says of the gaps that the outcome's terms read.

Within a class the arms differ only in their means. If the steps and products that drive the
outcome also drive the treatment, imputations that ignored this would leave part of the confounding
in. So the arm is regressed on the sum of the terms, beyond all that is linear, and that regression
is one more likelihood for those gaps.
"""

from typing import NamedTuple, Self

import numpy as np

from lcgl.numerics.compiled import Floats, Ints

_NEEDED = 4.0  # the squared z of the terms' sum
_LEAST_SD = 0.1


class Assignment(NamedTuple):
    """A linear model of the arm, whose coefficients are fixed.

    Attributes
    ----------
    linear
        Of an intercept, the latent cells with every gap at 0, and the complete categories.
    terms
        Of the outcome's terms.
    gaps
        Of each latent column where it is a gap that a term reads. They take out what is linear in
        the terms, since the classes' means have that already.
    """

    linear: Floats
    terms: Floats
    gaps: Floats
    sd: float

    @classmethod
    def fitted(
        cls, arms: Ints, linear: Floats, classes: Ints, basis: Floats, terms: Floats, width: int
    ) -> Self | None:
        """From a completed table, or None if the sum of `terms` adds nothing to its classes.

        `linear` has an intercept, `width` latent columns and the categories.
        """
        both = np.column_stack([arms.astype(float), basis @ terms])
        within = np.hstack([linear, classes[:, None] == np.unique(classes)[1:]])
        arm, bend = (both - within @ _least_squares(within, both)).T
        if bend @ bend <= 1e-9 * len(bend):
            return None
        slope = arm @ bend / (bend @ bend)
        errors = arm - slope * bend
        if (arm @ bend) ** 2 <= _NEEDED * np.sum((errors * bend) ** 2):
            return None
        lines = _least_squares(linear, both)
        taken_out, sd = -slope * lines[:, 1], max(float(errors.std()), _LEAST_SD)
        return cls(lines[:, 0] + taken_out, slope * terms, taken_out[1 : width + 1], sd)


def _least_squares(design: Floats, responses: Floats) -> Floats:
    return np.linalg.lstsq(design.T @ design, design.T @ responses)[0]
