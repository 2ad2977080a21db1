"""Run the campaign. It fails on a wrong answer, a crash, or numerical errors in 0.5 % of a family's solves.

The families are small models, on every backend and method; the same with exponential and power cones added;
and patterns of 30 to 300 variables, in variants.
"""

import argparse
import functools
import itertools
import multiprocessing
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from .trials import BACKENDS, FAILURES, METHODS, pattern_trials, trials
from .variants import VARIANTS

VERDICTS = ("right", "wrong", "crashed", "numerical_error", "time_limit", "refused")


def parse():
    parser = argparse.ArgumentParser(prog="campaign", description=__doc__)
    parser.add_argument("--backends", nargs="+", default=BACKENDS)
    parser.add_argument("--jobs", type=int, help="default: one for each core")
    small = parser.add_argument_group("small models")
    small.add_argument("--models", type=int, default=7500, help="how many; about 11 solves each")
    small.add_argument("--first", type=int, default=0, help="the first seed")
    small.add_argument("--seeds", type=int, nargs="+", default=[], help="run just these")
    small.add_argument("--methods", nargs="+", default=METHODS)
    small.add_argument("--threads", type=int, default=1, help="for each solve")
    conic = parser.add_argument_group("small models with exponential and power cones")
    conic.add_argument("--conic", type=int, default=1500, help="how many, from the first seed on")
    conic.add_argument("--conic-seeds", type=int, nargs="+", default=[], help="run just these")
    pattern = parser.add_argument_group("patterns")
    pattern.add_argument("--patterns", type=int, default=950, help="how many; about 22 solves each")
    pattern.add_argument("--first-pattern", type=int, default=0, help="the first seed")
    pattern.add_argument("--pattern-seeds", type=int, nargs="+", default=[], help="run just these")
    pattern.add_argument("--variants", nargs="+", choices=VARIANTS, help="in place of each seed's own")
    return parser.parse_args()


def main():
    arguments = parse()
    small_seeds, conic_seeds, pattern_seeds = arguments.seeds, arguments.conic_seeds, arguments.pattern_seeds
    if not (small_seeds or conic_seeds or pattern_seeds):
        conic_seeds = range(arguments.first, arguments.first + arguments.conic)
        small_seeds = range(arguments.first, arguments.first + arguments.models)
        pattern_seeds = range(arguments.first_pattern, arguments.first_pattern + arguments.patterns)
    small = functools.partial(
        trials, backends=arguments.backends, methods=arguments.methods, threads=arguments.threads
    )
    pattern = functools.partial(pattern_trials, backends=arguments.backends, names=arguments.variants)
    families = {}
    with ProcessPoolExecutor(arguments.jobs, multiprocessing.get_context("spawn")) as pool:
        work = (
            (pattern, pattern_seeds),
            (small, small_seeds),
            (functools.partial(small, conic=True), conic_seeds),
        )
        batches = itertools.chain(*(pool.map(*each) for each in work))
        for trial in itertools.chain.from_iterable(batches):
            families.setdefault(trial.family, []).append(trial)
            limited = trial.route.endswith(("native", "paper"))  # these methods cover less
            if trial.verdict != "right" and not (trial.verdict == "refused" and limited):
                name = f"{trial.family} {trial.seed} {trial.kind} [{trial.variant}] {trial.route}"
                print(f"{name}: {trial.verdict}: {trial.detail}", flush=True)
    failed = [report(family, done) for family, done in families.items()]
    print(
        f"\n{sum(trial.verdict != 'refused' for done in families.values() for trial in done)} solves in all"
    )
    return int(any(failed))


def report(family, done):
    """Print the counts of one family, and say whether it has failed."""
    for key in ("kind", "variant", "route"):
        print(f"\n{f'{family}: {key}':<18}" + _columns("solves", *VERDICTS, "seconds"))
        for group in sorted({getattr(trial, key) for trial in done}):
            own = [trial for trial in done if getattr(trial, key) == group]
            counts, seconds = Counter(trial.verdict for trial in own), sum(trial.seconds for trial in own)
            numbers = len(own) - counts["refused"], *(counts[verdict] for verdict in VERDICTS)
            print(f"{group:<18}" + _columns(*numbers, f"{seconds:.1f}"))
    truths, counts = (
        Counter({t.seed: t.truth for t in done}.values()),
        Counter(trial.verdict for trial in done),
    )
    solves = len(done) - counts["refused"]
    share = counts["numerical_error"] / max(solves, 1)
    mean = sum(trial.seconds for trial in done) / max(solves, 1)
    print(f"\n{truths.total()} models: {dict(truths)}")
    print(f"{solves} solves of {1000 * mean:.0f} ms: {dict(counts)}; numerical errors {share:.3%}")
    return any(counts[verdict] for verdict in FAILURES) or share >= 0.005


def _columns(*cells):
    return "".join(f"{cell:>16}" for cell in cells)


if __name__ == "__main__":
    sys.exit(main())
