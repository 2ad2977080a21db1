"""An instance as the model of one variant, in that variant's units."""

import numpy as np

import mipcallbacks as mc


class Posing:
    """The model's point is ``scale * x``, and its objective ``weight * (instance.objective(x) + shift)``."""

    def __init__(self, instance, variant, optimum, rng):
        self.instance, self.variant = instance, variant
        # Rows that only approach the feasible set leave an error, which small units and offsets magnify.
        self.unit = 10 ** rng.uniform(0 if instance.curved else -3, 5) if "data" in variant.units else 1.0
        self.scale = np.where(instance.measured, self.unit, 1.0)
        self.weight = self.unit ** (1 if instance.Q is None else 2)
        if "objective" in variant.units:
            self.weight = 10 ** rng.uniform(-8, 8)
        if "max" in variant.units:
            self.weight = -self.weight
        shares = [3, -3] if instance.curved else [-0.97, -1.05, -0.8, 3, -30]
        self.shift = rng.choice(shares) * (optimum or 1) if "offset" in variant.units else 0.0
        self.M = 10.0 ** rng.integers(4, 10) if variant.switches in ("big", "hidden") else 0.0
        self.hidden = list(instance.side_rows) if variant.lazy else []
        self.model = self._model()

    def __str__(self):
        numbers = f"weight {self.weight:.3g}, unit {self.unit:.3g}, shift {self.shift:.3g}, M {self.M:g}"
        return ", ".join([numbers, *(f"{field}={value}" for field, value in self.variant.changes().items())])

    def row(self, a, lb, ub):
        """A row of the instance in the model's units."""
        factor = self.unit if a[self.instance.measured].any() else 1.0
        return a * (factor / self.scale), factor * lb, factor * ub

    def flaw(self, result):
        """What is wrong with a result's point. The library may miss a row by 1e-6 in the model's units."""
        x, instance = result.x / self.scale, self.instance
        own, reported = instance.objective(x) + self.shift, result.objective / self.weight
        if abs(own - reported) > 1e-6 * (abs(own) + abs(self.shift)):
            return f"its objective is {own}"
        return instance.flaw(x, max(3e-5, 2e-6 / self.unit))

    def _model(self):
        instance, variant, scale, weight = self.instance, self.variant, self.scale, self.weight
        model = mc.Model(
            weight * instance.c / scale,
            lb=instance.lb * scale,
            ub=instance.ub * scale,
            integer=instance.integer,
            sense="min" if weight > 0 else "max",
            offset=weight * (instance.offset + self.shift),
        )
        if instance.Q is not None:
            model.set_quadratic_objective(weight * instance.Q / np.outer(scale, scale))
        upper = [] if variant.lazy else list(instance.side_rows)
        for switch in instance.switches:
            if variant.switches == "indicator":
                model.add_indicator(switch.binary, *self.row(switch.a, -np.inf, switch.ub), switch.value)
            else:
                row = switch.row(max(switch.tight, self.M / max(self.unit, 1)))
                (self.hidden if variant.switches == "hidden" else upper).append(row)
        rows = [self.row(*row) for row in (*instance.rows, *((a, -np.inf, ub) for a, ub in upper))]
        if rows:
            model.add_rows(*map(np.array, zip(*rows)))
        return model
