"""The optimality conditions at the exact solution: one factorisation, and what it leaves open."""

from functools import cached_property

import numpy as np
import scipy

from ipresolve.numerics.factors import SingularSaddle, as_matrix
from ipresolve.problem.graph import Floats, Indices, Mask
from ipresolve.studies.sensitivities.conditions import Conditions
from ipresolve.studies.sensitivities.polish import Polished
from ipresolve.studies.sensitivities.stationarity import Stationarity, largest, sizes_at

FELT = 1e-9  # a response, beside the largest that the same cause has
_TOUCHING = 1e-11  # a distance, beside a size
_SAFETY, _SHAKY = 30, 1e-2  # on the point's error, and the share of the inverse that it may change
_BATCH, _DIRECTIONS, _BENT = 64, 30, 1e-10


class Local:
    """Its vectors are scaled columns, by unknown and then by held condition."""

    def __init__(self, conditions: Conditions, state: Polished) -> None:
        self.conditions, self.state = conditions, state
        sizes = sizes_at(conditions, state.point, state.least)
        self.equations = own = Stationarity(conditions, state.is_held, *state[:2], sizes)
        self._linear = own.at(own.start)
        self.scales, self.saddle = (
            self._linear.scales,
            SingularSaddle(own, self._linear.entries, own.width),
        )
        self.is_variable = (np.arange(own.shape[0]) < own.width)[:, None]
        noise = (own.noise() * self.scales)[:, None] * self.random(2)
        errors = self.saddle.solve(np.column_stack([self._linear.residuals, noise]))
        errors = _SAFETY * errors * self.scales[:, None]
        self.blur = _TOUCHING * np.where(conditions.is_unknown, sizes, abs(state.point))
        """By variable: a distance that can't be told from none."""
        self.errors = np.zeros(len(sizes))
        self.errors[own.unknowns] = abs(errors[: own.width]).sum(axis=1)
        self.blur += self.errors
        shaky = self._shaky(errors.sum(axis=1))
        self.open = self._null(self.is_variable, shaky)
        """Directions in which the variables are not determined."""
        self.dependent = self._null(~self.is_variable, shaky)
        """Combinations of the held conditions that say nothing."""

    def random(self, count: int, seed: int = 0) -> Floats:
        return np.random.default_rng(seed).standard_normal((len(self.scales), count))

    @cached_property
    def touching(self) -> Indices:
        """The inequalities that have no gap, though they aren't held."""
        own = self.equations
        return np.flatnonzero(~own.is_held & (own.gaps <= (abs(own.slopes) @ self.blur)[:-1]))

    def readers(self, slopes: "scipy.sparse.csr_array") -> "scipy.sparse.csr_array":
        """Gradients in all variables, as rows that apply to our vectors."""
        own = self.equations
        found = scipy.sparse.csr_array(slopes[:, own.unknowns] * self.scales[: own.width])
        found.resize((slopes.shape[0], own.shape[0]))
        return found

    @cached_property
    def pushes(self) -> "scipy.sparse.csr_array":
        """What each input does to the conditions, as a row."""
        own, inputs = self.equations, self.conditions.inputs
        parts = own.hessian[own.unknowns][:, inputs], own.slopes[own.held][:, inputs]
        return scipy.sparse.csr_array(
            scipy.sparse.csr_array(scipy.sparse.vstack(parts)).T * self.scales
        )

    def between(self, left: "scipy.sparse.csr_array", right: "scipy.sparse.csr_array") -> Floats:
        """`left @ inverse @ right.T`, forwards or by adjoints: the fewer rows are solved for."""
        if left.shape[0] < right.shape[0]:
            return self.between(right, left).T
        found = np.zeros((left.shape[0], right.shape[0]))
        for first in range(0, right.shape[0], _BATCH):
            own = slice(first, min(first + _BATCH, right.shape[0]))
            found[:, own] = left @ self.saddle.solve(right[own].toarray().T)
        return found

    def members(self, vectors: Floats) -> tuple[Indices, Indices]:
        """The variables and the conditions that take part, the weightiest first."""
        own, weights = self.equations, abs(vectors).max(axis=1, initial=0)
        weights = weights / (weights.max(initial=0) or 1)
        order = np.argsort(-weights.round(6), kind="stable")[: np.count_nonzero(weights > 1e-6)]
        return own.unknowns[order[order < own.width]], own.held[
            order[order >= own.width] - own.width
        ]

    def descent(self) -> Floats | None:
        """A tangent that curves down. The inverse's Krylov space shows the gentlest of them."""
        own, basis = self.equations, np.zeros((len(self.scales), 0))
        vector, images = self.random(1) * self.is_variable, []
        for _ in range(min(_DIRECTIONS, own.width)):
            length = np.linalg.norm(vector)
            for _ in range(2):  # Once leaves the rounding errors of what it removes.
                vector = vector - basis @ (basis.T @ vector)
            if not np.linalg.norm(vector) > FELT * length:
                break
            basis = np.hstack([basis, vector / np.linalg.norm(vector)])
            images.append(vector := self.saddle.solve(basis[:, -1:]) * self.is_variable)
        if not images:
            return None
        tangents = np.hstack(images)
        tangent = tangents @ np.linalg.eigh(basis.T @ tangents)[1][:, :1]
        image, length = self.saddle.matrix @ tangent, np.linalg.norm(tangent)
        is_tangent = abs(image[own.width :]).max(initial=0) < _BENT * length
        return tangent if is_tangent and (tangent.T @ image).item() < -_BENT * length**2 else None

    def _null(self, part: Mask, shaky: Floats) -> Floats:
        found = np.hstack([self.saddle.null_part(self.random(2) * part), shaky]) * part
        return found[:, ~(abs(found).max(axis=0, initial=0) <= 1e-7)]

    def _shaky(self, error: Floats) -> Floats:
        """The direction, if any, in which the point's own error changes the inverse.

        At a double root or a quartic minimum the matrix is regular, but only by that error.
        """
        own, vector = self.equations, self.random(1)
        twin = Stationarity(self.conditions, own.is_held, *self.state[:2], own.sizes)
        linear = twin.at(np.clip(own.start + error, own.lower, own.upper))
        ratios = self.scales / linear.scales
        entries = linear.entries * ratios[twin.rows] * ratios[twin.columns]
        change = as_matrix(twin, entries) - self.saddle.matrix
        for _ in range(4):
            vector = self.saddle.solve(change @ vector)
            if (growth := abs(vector).max(initial=0)) < _SHAKY:
                return vector[:, :0]
            vector /= growth
        return vector


def feels(rows: "scipy.sparse.csr_array", vectors: Floats, sizes: Floats | None = None) -> Mask:
    """By row: whether it changes along any of the vectors. `sizes` are those of the rows."""
    sizes = largest(rows) if sizes is None else sizes
    noise = FELT * np.outer(sizes, abs(vectors).max(axis=0, initial=0))
    return ~(abs(rows @ vectors) <= noise).all(axis=1)
