from .._convexity import is_convex, row_is_convex  # noqa
