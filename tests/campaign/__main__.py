"""Run the campaign. It fails on a wrong answer, a crash, or numerical errors in 0.5 % of the solves."""

import argparse
import functools
import multiprocessing
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from .trials import BACKENDS, FAILURES, METHODS, trials

VERDICTS = ("right", "wrong", "crashed", "numerical_error", "time_limit", "refused")


def main():
    parser = argparse.ArgumentParser(prog="campaign", description=__doc__)
    parser.add_argument("--models", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, nargs="+", help="run just these")
    parser.add_argument("--backends", nargs="+", default=BACKENDS)
    parser.add_argument("--methods", nargs="+", default=METHODS)
    parser.add_argument("--threads", type=int, default=1, help="for each solve")
    parser.add_argument("--jobs", type=int, help="default: one for each core")
    arguments = parser.parse_args()
    seeds = arguments.seeds or range(arguments.first, arguments.first + arguments.models)
    work = functools.partial(
        trials, backends=arguments.backends, methods=arguments.methods, threads=arguments.threads
    )
    done = []
    with ProcessPoolExecutor(arguments.jobs, multiprocessing.get_context("spawn")) as pool:
        for batch in pool.map(work, seeds):
            done += batch
            for trial in batch:
                limited = trial.route.endswith(("native", "paper"))  # these methods cover less
                if trial.verdict != "right" and not (trial.verdict == "refused" and limited):
                    name = f"{trial.seed} {trial.kind}{' scaled' * trial.scaled} {trial.route}"
                    print(f"{name}: {trial.verdict}: {trial.detail}", flush=True)
    return report(done)


def report(done):
    print(f"\n{'':<16}" + "".join(f"{title:>16}" for title in (*VERDICTS, "seconds")))
    for key in ("kind", "route"):
        for group in dict.fromkeys(getattr(trial, key) for trial in done):
            own = [trial for trial in done if getattr(trial, key) == group]
            counts, seconds = Counter(trial.verdict for trial in own), sum(trial.seconds for trial in own)
            print(
                f"{group:<16}"
                + "".join(f"{counts[verdict]:>16}" for verdict in VERDICTS)
                + f"{seconds:16.1f}"
            )
    truths, counts = (
        Counter({t.seed: t.truth for t in done}.values()),
        Counter(trial.verdict for trial in done),
    )
    solves = len(done) - counts["refused"]
    share = counts["numerical_error"] / max(solves, 1)
    print(f"{truths.total()} models: {dict(truths)}")
    print(f"{solves} solves: {dict(counts)}; numerical errors {share:.3%}")
    return int(any(counts[verdict] for verdict in FAILURES) or share >= 0.005)


if __name__ == "__main__":
    sys.exit(main())
