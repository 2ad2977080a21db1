"""Mixed-integer programs with exponential and power cones. `mipcallbacks.Model` states them."""

__all__: list[str] = []
