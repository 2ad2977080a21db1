"""The instance sets, peers and limits behind the figures in docs/benchmarks.md."""

from dataclasses import dataclass

from mipcallbacks import backends

AUTO = "auto/auto"
EVERY_BACKEND = tuple(f"{backend}/auto" for backend in backends.NAMES)
#: The slow peers run only on CPLEX, where they are fastest. The other backends would add an hour;
#: `mipcallbacks bench --run` takes any of them.
SOS1, PAPER = ("cplex/native",), ("cplex/paper",)


@dataclass(frozen=True)
class Suite:
    """One side-by-side run.

    Attributes
    ----------
    comparisons
        Pairs of a run and its peers. A peer's time over the run's is its speed-up; the best peer counts.
    generated, folder
        The instances without a folder of public ones, and the subfolder that replaces them if there is one.
    per_instance
        The best peer is taken on each instance, not for the set as a whole.
    """

    title: str
    comparisons: tuple[tuple[str, tuple[str, ...]], ...]
    generated: tuple[str, ...]
    folder: str | None = None
    tiers: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    time_limit: float = 60
    shift: float = 1
    per_instance: bool = False

    @property
    def runs(self) -> list[str]:
        return list(dict.fromkeys(run for ours, peers in self.comparisons for run in (ours, *peers)))


#: Table 1 of Kobayashi and Takano: the block's order, binaries, continuous variables and alpha.
_RANDOM_MISDPS = [
    *[(n, 30, 30, 1) for n in (30, 15, 60)],
    *[(30, binaries, 30, 1) for binaries in (15, 60)],
    *[(30, 30, continuous, 1) for continuous in (15, 60)],
    *[(30, 30, 30, alpha) for alpha in (0.1, 10)],
    *[(n, n, n, 1) for n in (45, 60)],
]
#: Table 1 of Ashtiani and Ferreira: variables and rows.
_PML_SIZES = [
    *[(30, 20), (40, 50), (60, 50), (80, 60), (100, 80), (100, 100)],
    *[(120, 100), (120, 120), (200, 200), (250, 200), (250, 250)],
]
_QUADRATIC = ("pooling:sources=6/8,pools=3,blends=4/5,seed=0..2", "box_qp:n=20/30,seed=0..2")
_SMALL_LPCCS = ("lpcc:m=100,rank=30/60,density=0.2/0.7,seed=0..2",)

SUITES = {
    "lpcc-small": Suite(
        "LPCCs with 100 pairs",
        (("cplex/callbacks", SOS1), ("cplex/paper", SOS1)),
        _SMALL_LPCCS,
        "lpcc",
        names=("input_*_2_100_*",),
    ),
    "lpcc": Suite(
        "LPCCs and bilevel QPs",
        tuple((run, SOS1) for run in (AUTO, *EVERY_BACKEND)),
        ("lpcc:m=100/150,rank=30/60,seed=0..1", "bilevel:follower_rows=50/100,seed=0..1"),
        "lpcc",
        tiers=("bench",),
    ),
    "misdp-random": Suite(
        "Random mixed-integer SDPs",
        ((AUTO, PAPER),),
        tuple(
            "misdp:n={},binaries={},continuous={},alpha={},seed=0..2".format(*row) for row in _RANDOM_MISDPS
        ),
        shift=0,
    ),
    "misdp-structured": Suite(
        "Isometry constants and trusses",
        ((AUTO, PAPER),),
        ("isometry:n=10/15/20,k=3/5,side=lower/upper", "truss:columns=3,rows=3/4", "truss:columns=4,rows=3"),
        shift=0,
    ),
    "trusses": Suite(
        "The lattices of Kobayashi and Takano",
        ((AUTO, ()),),
        ("truss:columns=3,rows=3/4/5", "truss:columns=4,rows=3/4", "truss:columns=5,rows=3"),
        shift=0,
    ),
    "misdp-public": Suite(
        "Public mixed-integer SDPs",
        tuple((run, ()) for run in (AUTO, *EVERY_BACKEND)),
        (),
        "misdp",
        tiers=("quick", "bench"),
    ),
    "bilinear": Suite(
        "Nonconvex quadratic programs",
        (("cplex/callbacks", ("scip/native",)), (AUTO, ("gurobi/native", "scip/native"))),
        _QUADRATIC,
        "bilinear",
        tiers=("quick", "bench"),
        time_limit=10,
    ),
    "intersection": Suite(
        "Intersection cuts in the paper's method",
        (("cplex/paper:bilinear.intersection_cuts=all", PAPER),),
        _QUADRATIC,
        "bilinear",
        tiers=("quick", "bench"),
        time_limit=2,
    ),
    "pml": Suite(
        "Products of linear forms",
        ((AUTO, ("gurobi/native", "scip/native")),),
        (*(f"pml:n={n},m={m},p=4,seed=0..2" for n, m in _PML_SIZES), "pml:n=30,m=20,p=2..8,seed=0..2"),
        shift=0,
        per_instance=True,
    ),
    "pml-large": Suite(
        "Eight factors at (100, 80)",
        ((AUTO, ("gurobi/native",)),),
        ("pml:n=100,m=80,p=8,seed=0..2",),
        shift=0,
    ),
    "pml-many": Suite(
        "Ten to fourteen factors at (30, 20)",
        ((AUTO, ("gurobi/native",)),),
        ("pml:n=30,m=20,p=10/12/14,seed=0..2",),
        shift=0,
    ),
    "pml-twenty": Suite(
        "Twenty factors at (30, 20)",
        ((AUTO, ("gurobi/native",)),),
        ("pml:n=30,m=20,p=20,seed=0..2",),
        time_limit=20,
        shift=0,
    ),
    "product-cover": Suite(
        "Many factors over binaries",
        ((AUTO, ("gurobi/native",)),),
        ("product_cover:n=25,m=5,p=10/14,seed=0..2",),
        shift=0,
    ),
}
