"""Time and memory of reading files with 1e5 and 1e6 nonzeros, beside Gurobi's reader.

Gurobi writes the LP and MPS files. Times are the least processor time of several reads; memory is the peak
that one more read allocates. The exit code is 3 if a target is missed.
"""

import argparse
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import gurobipy as gp
import numpy as np
import scipy.sparse as sp

import mipcallbacks as mc

SIZES = (10**5, 10**6)
FORMATS = ("lp", "mps", "cbf", "dat-s", "lpcc")
#: Ten times the nonzeros may cost this many times the time and the memory.
MOST_GROWTH = 13
MOST_TIMES_GUROBI = 10


def write_file(path, nonzeros, env):
    """A model with 20 nonzeros a row and 10 a column; half integer where the format has integers."""
    rng = np.random.default_rng(0)
    m, n = nonzeros // 20, nonzeros // 10
    columns = (rng.integers(0, n // 20, (m, 20)) + np.arange(20) * (n // 20)).ravel()
    A = sp.csr_array(
        (rng.uniform(-10, 10, nonzeros).round(5), columns, np.arange(0, nonzeros + 1, 20)), (m, n)
    )
    c, b, integer = rng.uniform(1, 10, n).round(3), rng.uniform(1, 10, m).round(3), np.arange(n) < n // 2
    if path.suffix in (".lp", ".mps"):
        with gp.Model(env=env) as model:
            x = model.addMVar(n, ub=10, obj=c, vtype=np.where(integer, "I", "C"), name="x")
            model.addMConstr(A, x, ">", b)
            model.write(str(path))
    else:
        mc.write(mc.Model(c, A, b, integer=integer & (path.suffix != ".lpcc")), path)


def seconds(read, repeats, batch):
    """Small files are read in batches, so that both sizes meet the machine's noise for equally long."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        for _ in range(batch):
            read()
        times.append((time.process_time() - started) / batch)
    return min(times)


def measure(path, env, repeats, batch):
    """Our seconds, our peak in megabytes, and Gurobi's seconds if it knows the format."""
    ours, theirs = seconds(lambda: mc.read(path), repeats, batch), None
    if path.suffix in (".lp", ".mps"):
        theirs = seconds(lambda: gp.read(str(path), env).dispose(), repeats, batch)
    tracemalloc.start()
    mc.read(path)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return ours, peak, theirs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--formats", nargs="+", default=FORMATS, choices=FORMATS)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    missed = False
    print("| Format | 1e5: s | 1e6: s | Growth | 1e5: MB | 1e6: MB | Growth | Gurobi, 1e6: s | Ratio |")
    print("|---" * 9 + "|")
    with tempfile.TemporaryDirectory() as folder, gp.Env(params={"OutputFlag": 0}) as env:
        for extension in arguments.formats:
            path, figures = Path(folder, f"model.{extension}"), []
            for nonzeros in SIZES:
                write_file(path, nonzeros, env)
                figures.append(measure(path, env, arguments.repeats, max(SIZES) // nonzeros))
            (short, small, _), (long, large, gurobi) = figures
            beside = f"{gurobi:.2f} | {long / gurobi:.1f}" if gurobi else " | "
            print(
                f"| {extension} | {short:.2f} | {long:.2f} | {long / short:.1f} "
                f"| {small:.0f} | {large:.0f} | {large / small:.1f} | {beside} |",
                flush=True,
            )
            missed |= max(long / short, large / small) > MOST_GROWTH
            missed |= bool(gurobi) and long > MOST_TIMES_GUROBI * gurobi
    return 3 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
