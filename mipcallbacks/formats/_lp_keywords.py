"""The words that mean something in an LP file."""

SENSES = {
    **dict.fromkeys(("minimize", "minimise", "minimum", "min"), "min"),
    **dict.fromkeys(("maximize", "maximise", "maximum", "max"), "max"),
}
SECTIONS = {
    **dict.fromkeys(("subject to", "such that", "subjectto", "st", "s.t.", "st.", "s.t"), "rows"),
    **dict.fromkeys(("lazy constraints", "user cuts"), "more rows"),
    **dict.fromkeys(("bounds", "bound"), "bounds"),
    **dict.fromkeys(("binaries", "binary", "bin"), "binary"),
    **dict.fromkeys(("generals", "general", "gen", "integers", "integer"), "integer"),
    **dict.fromkeys(("semi-continuous", "semicontinuous", "semi continuous", "semis", "semi"), "semi"),
    "sos": "sos",
    "end": "end",
    **dict.fromkeys(("general constraints", "general constraint", "gencons", "g.c."), "general"),
    "pwlobj": "pwlobj",
    "pwl": "pwl",
    # Sections that are known, and refused.
    **dict.fromkeys(("scenario", "nonlinear objective", "nonlinear constraints"), ""),
}
RESERVED = ("inf", "infinity", "nan")
