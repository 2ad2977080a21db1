"""A case as a model with callbacks: plain, or with its variables and rows permuted and scaled."""

import numpy as np

import mipcallbacks as mc
from mipcallbacks.multiplicative import product_model


class Disguise:
    """Variable p of the model is variable ``order[p]`` of the case, divided by ``scale[p]``.

    The model's objective is `weight` times the case's. That is 1 but for a fifth of the scaled models.
    """

    def __init__(self, case, seed, scaled):
        self.case, self.rng, self.scaled = case, np.random.default_rng([seed, 1]), scaled
        weighted = scaled and seed // 20 % 5 == 2  # twenty seeds in a row hold every kind
        self.weight = 10 ** np.random.default_rng([seed, 2]).uniform(-8, 8) if weighted else 1.0
        self.order = self.rng.permutation(case.size) if scaled else np.arange(case.size)
        self.place = np.argsort(self.order)
        self.integer = self.order < len(case.box)
        self.scale = np.array([1.0 if whole else self._factor() for whole in self.integer])
        self.lazy = [self._row(row) for row in case.lazy]
        self.model = self._model()
        if self.rng.random() < 0.2:
            self.model.add_rows(self.rng.integers(-3, 4, (1, self.model.num_variables)), -np.inf, np.inf)

    def _factor(self):
        return 10 ** self.rng.uniform(-4, 4) if self.scaled else 1.0

    def _linear(self, a):
        return np.append(a, np.zeros(self.case.size - len(a)))[self.order] * self.scale

    def _quadratic(self, Q):
        return Q[np.ix_(self.order, self.order)] * np.outer(self.scale, self.scale)

    def _row(self, row):
        factor = self._factor()
        return factor * self._linear(row[0]), factor * row[1], factor * row[2]

    def _model(self):
        case, place, weight = self.case, self.place, self.weight
        lb, ub = case.lb[self.order] / self.scale, case.ub[self.order] / self.scale
        switched = np.isin(self.order, case.semicontinuous)
        details = {"sense": case.sense, "offset": weight * case.offset, "semicontinuous": switched}
        model = mc.Model(weight * self._linear(case.c), lb=lb, ub=ub, integer=self.integer, **details)
        ranks = self.rng.permutation(len(case.rows)) if self.scaled else np.arange(len(case.rows))
        for r in np.argsort(ranks):
            a, lb, ub = self._row(case.rows[r])
            model.add_rows(a[None], lb, ub)
        for i, j in case.pairs:
            model.add_complementarity(place[i], place[j])
        for kind, members in case.sos:
            model.add_sos(kind, place[members])
        for binary, value, row in case.indicators:
            model.add_indicator(place[binary], *self._row(row), value=value)
        if case.follower:
            own, rows, costs = case.follower
            model.set_follower(place[own], ranks[rows], costs * self.scale[place[own]] * self._factor())
        self._add_quadratics(model)
        self._add_cones(model)
        if not case.factors:
            return model
        share = weight ** (1 / len(case.factors))
        return product_model([(share * self._linear(a), share * b) for a, b in case.factors], model)

    def _add_quadratics(self, model):
        case = self.case
        for k, i, j in (self.place[list(product)].tolist() for product in case.products):
            if self.scaled:
                model.add_quadratic_row({(i, j): self.scale[j]}, {k: -self.scale[k]}, 0, 0)
            else:
                model.add_product(k, i, j)
        if case.Q is not None:
            model.set_quadratic_objective(self.weight * self._quadratic(case.Q))
        if case.quadratic_row is not None:
            (Q, (a, lb, ub)), factor = case.quadratic_row, self._factor()
            model.add_quadratic_row(
                factor * self._quadratic(Q), factor * self._linear(a), factor * lb, factor * ub
            )

    def _add_cones(self, model):
        for F0, F, a, P in self.case.blocks:
            factor, weights = self._factor(), self._linear(a)
            matrices = [F[j] if j < len(F) else weight * P for j, weight in zip(self.order, weights)]
            model.add_psd(factor * F0, [factor * matrix for matrix in matrices])
        for A, b, a, d in self.case.cones:
            factor, rows = self._factor(), np.array([self._linear(row) for row in A])
            model.add_cone(factor * rows, factor * b, factor * self._linear(a), factor * d)
        for weights, A, b, d, a in self.case.curves:
            factor = self._factor()
            rows = np.array([self._linear(row) for row in A]) + np.outer(d, self._linear(a))
            if weights:
                model.add_power_cone(weights, factor * rows, factor * b)
            else:
                model.add_exponential_cone(factor * rows, factor * b)

    def callbacks(self):
        """Fresh arguments for one solve."""
        steering, everything = np.random.default_rng(0), np.arange(self.case.size)

        def lazy(node):
            return [mc.Cut(everything, a, lb, ub) for a, lb, ub in self.lazy if not lb <= a @ node.x <= ub]

        def branch(node):
            open_ = np.flatnonzero(self.integer & (np.abs(node.x - node.x.round()) > 1e-3))
            if not len(open_):
                return None
            j, below = open_[-1], np.floor(node.x[open_[-1]])
            return [
                mc.Child({j: below}, {j: below}),
                mc.Child(ub={j: below - 1}),
                mc.Child(lb={j: below + 1}),
            ]

        def heuristic(node):
            return (node.x * self.scale + steering.normal(0, 0.4, len(node.x))).round() / self.scale

        offered = {"user_cuts": lazy, "branch": branch, "heuristic": heuristic}
        arguments = {name: offered[name] for name in self.case.steering}
        arguments["handlers"] = [
            _Gap(self.place[j], below / self.scale[self.place[j]], above / self.scale[self.place[j]])
            for j, below, above in self.case.gaps
        ]
        return {**arguments, "lazy": lazy} if self.lazy else arguments


class _Gap(mc.Handler):
    def __init__(self, j, below, above):
        self.j, self.below, self.above = j, below, above

    def feasible(self, node):
        margin = 1e-6 * (self.above - self.below)
        return not self.below + margin < node.x[self.j] < self.above - margin

    def branch(self, node):
        if self.feasible(node):
            return None
        return [mc.Child(ub={self.j: self.below}), mc.Child(lb={self.j: self.above})]
