"""Structured models whose optima can be enumerated with NumPy alone."""

import itertools

import numpy as np
import scipy.sparse as sp

import mipcallbacks as mc
from mipcallbacks.misdp import Truss


def unit(order, i, j):
    """The symmetric matrix with ones at (i, j) and (j, i)."""
    matrix = np.zeros((order, order))
    matrix[i, j] = matrix[j, i] = 1.0
    return matrix


def best_point(model, F0, F, points):
    """The optimum of `model`, whose one block is given again as F0 and F, among `points`."""
    points = np.array(list(points), dtype=float)
    activity = points @ model.A.T
    feasible = ((activity >= model.row_lb - 1e-9) & (activity <= model.row_ub + 1e-9)).all(axis=1)
    feasible &= np.linalg.eigvalsh(F0 + np.tensordot(points, np.array(F), 1))[:, 0] >= -1e-9
    values = points[feasible] @ model.c
    return values.min() if model.sense == "min" else values.max()


def catalogue_truss(areas, exactly_one=False):
    """A five-bar truss with one binary for each bar and area, and its optimum."""
    truss = Truss.lattice(2, 2, 1.0, 1.0)
    loads = np.array([[0.0, -3.0, 0.0, 0.0], [0.0, 0.0, 2.0, 1.0]])
    F0, F, c = np.block([[12 * np.eye(2), loads], [loads.T, np.zeros((4, 4))]]), [], []
    for (a, b), length in zip(truss.bars, truss.lengths):
        stretch = np.zeros((4, 2))
        stretch[b] = (truss.nodes[b] - truss.nodes[a]) / length
        stretch[a] = -stretch[b]
        vector = np.append([0, 0], stretch[2:])
        F += [area / length * np.outer(vector, vector) for area in areas]
        c += [area * length for area in areas]
    choices = np.kron(np.eye(len(truss.bars)), np.ones(len(areas)))
    model = mc.Model(c, choices, 1 if exactly_one else -np.inf, 1, ub=1, integer=True)
    model.add_psd(F0, F)
    options = np.vstack([np.zeros(len(areas)), np.eye(len(areas))])
    points = map(np.concatenate, itertools.product(options, repeat=len(truss.bars)))
    return model, best_point(model, F0, F, points)


def partition(n, parts, seed):
    """Split n nodes into at most `parts` sets, by a binary for each pair in one set; and the optimum."""
    first, second = np.triu_indices(n, 1)
    model = mc.Model(np.random.default_rng(seed).integers(-9, 10, len(first)), ub=1, integer=True)
    F = [parts / (parts - 1) * unit(n, i, j) for i, j in zip(first, second)]
    model.add_psd((parts * np.eye(n) - 1) / (parts - 1), F)
    labels = np.array(list(itertools.product(range(parts), repeat=n)))
    return model, ((labels[:, first] == labels[:, second]) @ model.c).min()


def dense_binary(order, count, seed):
    """A dense block over binaries, as a model, as matrices, and with all of its integer points."""
    rng = np.random.default_rng(seed)
    F = rng.normal(size=(count, order, order))
    F += F.swapaxes(1, 2)
    F0 = 2.2 * np.sqrt(order * count) * np.eye(order) - F[: count // 2].sum(axis=0)
    model = mc.Model(rng.uniform(1, 2, count), ub=1, integer=True, sense="max")
    model.add_psd(0.7 * F0, F)
    return model, 0.7 * F0, F, list(itertools.product((0, 1), repeat=count))


def least_squares(n, seed):
    """Minimise ``||A x - b||`` over free integers; and the optimum, from a box about the real solution."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(2 * n, n))
    real = rng.uniform(-3, 3, n)
    model = mc.Model(np.eye(n + 1)[n], lb=-np.inf, integer=np.arange(n + 1) < n)
    model.add_cone(np.column_stack([A, np.zeros(2 * n)]), -A @ real, {n: 1})
    steps = np.floor(real) - real + np.indices([4] * n).reshape(n, -1).T - 1
    return model, np.linalg.norm(steps @ A.T, axis=1).min()


def isometry_constants(A, k):
    """The least and the greatest eigenvalue of A'A over all supports of size k."""
    values = np.array(
        [np.linalg.eigvalsh(A[:, s].T @ A[:, s]) for s in itertools.combinations(range(A.shape[1]), k)]
    )
    return {"lower": values.min(), "upper": values.max()}


def disguised(model, seed):
    """The same problem in another order and other units, with each equation as two inequalities."""
    rng, n = np.random.default_rng(seed), model.num_variables
    order = rng.permutation(n)
    units = np.where(model.integer, 1.0, rng.choice([-1, 1], n) * 10 ** rng.uniform(-1, 1, n))[order]
    A = sp.vstack([model.A, -model.A], format="csr")[:, order] @ sp.diags(units)
    limits = np.append(model.row_lb, -model.row_ub)
    rows = rng.permutation(np.flatnonzero(np.isfinite(limits)))
    weights = 10 ** rng.uniform(-1, 1, len(rows))
    ends = np.sort([model.lb[order] / units, model.ub[order] / units], axis=0)
    A, limits = sp.diags(weights) @ A[rows], weights * limits[rows]
    new = mc.Model(model.c[order] * units, A, limits, np.inf, *ends, model.integer[order], sense=model.sense)
    place = np.append(np.argsort(order), -1)
    for block in model.psd_blocks:
        rank, sizes = rng.permutation(block.size), 10 ** rng.uniform(-0.5, 0.5, block.size)
        j = place[block.variables]
        values = block.values * np.append(units, 1)[j] * sizes[block.rows] * sizes[block.columns]
        new.psd_blocks.append(
            mc.parts.PsdBlock.of(block.size, j, rank[block.rows], rank[block.columns], values)
        )
    return new
