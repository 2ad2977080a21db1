"""Benders decomposition for capacitated facility location, on any backend.

The master chooses the sites to open and estimates the cost of transport. At each of its integer points a
callback solves the transport LP, and answers with a feasibility or an optimality cut.

Run ``python examples/benders.py --backend scip``.
"""

import argparse

import numpy as np
import scipy.sparse as sp

import mipcallbacks as mc


class Facilities:
    """Sites with an opening cost and a capacity, and customers with a demand."""

    def __init__(self, sites: int, customers: int, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self.sites, self.customers = sites, customers
        self.demand = rng.integers(5, 36, customers).astype(float)
        sizes = rng.uniform(1, 4, sites)
        self.capacity = np.ceil(3 * self.demand.sum() * sizes / sizes.sum())
        self.opening = rng.uniform(80, 120, sites) * np.sqrt(self.capacity)
        places, homes = rng.random((sites, 1, 2)), rng.random((1, customers, 2))
        self.unit_cost = 10 * np.linalg.norm(places - homes, axis=2)

    def transport(self) -> mc.Model:
        """The flows with every site open. The rows are the sites' capacities, and then the demands."""
        sent = sp.kron(sp.identity(self.sites), np.ones((1, self.customers)))
        received = sp.kron(np.ones((1, self.sites)), sp.identity(self.customers))
        model = mc.Model(self.unit_cost.ravel(), sent, row_ub=self.capacity)
        model.add_rows(received, self.demand, self.demand)
        return model

    def master(self) -> mc.Model:
        """A 0-1 variable for each site, and last the estimate."""
        is_site = np.arange(self.sites + 1) < self.sites
        return mc.Model(np.append(self.opening, 1), ub=np.where(is_site, 1, np.inf), integer=is_site)

    def whole(self) -> mc.Model:
        """The same problem as one MILP: the sites, and then the flows."""
        flows = self.transport()
        A = sp.hstack([sp.diags(-self.capacity, shape=(flows.num_rows, self.sites)), flows.A])
        row_ub = np.append(np.zeros(self.sites), self.demand)
        is_site = np.arange(A.shape[1]) < self.sites
        costs = np.append(self.opening, flows.c)
        return mc.Model(costs, A, flows.row_lb, row_ub, ub=np.where(is_site, 1, np.inf), integer=is_site)


def benders(problem: Facilities, backend: str = "auto", **options: object) -> mc.Result:
    """Solve the master, with the transport LP kept in the solver between callbacks."""
    n, capacity, demand = problem.sites, problem.capacity, problem.demand

    def cut(node: mc.Node) -> mc.Cut:
        opened = node.x[:n]
        lp.set_row_bounds(ub=np.append(capacity * opened, demand))
        flows = lp.solve()
        if flows.status == "infeasible":
            # The certificate has ``farkas @ limits > 0``, which no feasible choice of sites may have.
            return mc.Cut(range(n), flows.farkas[:n] * capacity, ub=-flows.farkas[n:] @ demand)
        node.offer(np.append(opened, flows.objective))
        # Whichever sites are open, transport costs at least ``duals @ limits``.
        slopes = flows.duals[:n] * capacity
        return mc.Cut(range(n + 1), np.append(-slopes, 1), lb=flows.duals[n:] @ demand)

    with mc.LP(problem.transport(), backend) as lp:
        return mc.solve(problem.master(), backend, lazy=cut, **options)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", default="auto", choices=["auto", "gurobi", "cplex", "scip", "xpress"])
    parser.add_argument("--sites", type=int, default=15, choices=range(1, 1001), metavar="1..1000")
    parser.add_argument("--customers", type=int, default=50, choices=range(1, 1001), metavar="1..1000")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    problem = Facilities(given.sites, given.customers, given.seed)
    try:
        result, whole = benders(problem, given.backend), mc.solve(problem.whole(), given.backend)
    except mc.Error as error:
        parser.exit(2, f"{error}\n")
    print(result)
    if result.x is not None:
        print("open      ", *np.flatnonzero(result.x[: given.sites]))
    print("as one MILP", whole.objective)


if __name__ == "__main__":
    main()
