"""Times established solvers on the cone forms that `cargo bench --bench race` writes.

Each solver is set up once, and only its own updates and solves are timed. It runs at the loosest of its
tolerances at which 98% of its answers have an objective gap and a violation within the accuracy.

Usage: peers.py FORMS.json ACCURACY...   It prints one JSON object.
"""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import clarabel
import daqp
import numpy as np
import osqp
import piqp
import scipy.linalg
import scipy.sparse as sp
import scs
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Answers = Iterator[tuple[Vector, float]]
INFINITY = 1e29
# Eliminating the equalities makes the problem dense, which is tried up to this many variables.
LARGEST_CONDENSED = 3000


@dataclass
class Problem:
    """min x'Px/2 + q'x + constant, with lower <= Ax + offset <= upper and some rows of that in cones."""

    P: Any
    A: Any
    q: Vector
    constant: float
    offset: Vector
    lower: Vector
    upper: Vector
    cones: list[tuple[str, int, int]]

    def objective(self, x: Vector) -> float:
        return float(x @ (self.P @ x) / 2 + self.q @ x + self.constant)

    def violation(self, x: Vector) -> float:
        rows = self.A @ x + self.offset
        misses = [np.max(np.maximum(self.lower - rows, rows - self.upper), initial=0.0)]
        misses += [cone_miss(kind, rows[start:end]) for kind, start, end in self.cones]
        return float(max(misses) / max(1.0, np.max(np.abs(rows), initial=0.0)))

    def levels(self) -> tuple[Vector, Vector]:
        return self.lower - self.offset, self.upper - self.offset


def cone_miss(kind: str, s: Vector) -> float:
    if kind.startswith("second"):
        return float(np.linalg.norm(s[1:]) - s[0])
    if kind.startswith("exponential"):
        return float(min(s[1] * np.exp(min(s[0] / s[1], 50.0)) - s[2] if s[1] > 0 else np.inf, max(s[0], abs(s[1]), -s[2])))
    matrix = np.zeros((order_of(len(s)),) * 2)
    matrix[np.tril_indices_from(matrix)] = s / np.sqrt(2)
    matrix[np.diag_indices_from(matrix)] *= np.sqrt(2)
    return float(-np.linalg.eigvalsh(matrix)[0])


def order_of(entries: int) -> int:
    return int(np.sqrt(2 * entries))


def read(forms: list[dict[str, Any]]) -> list[Problem]:
    problems: list[Problem] = []
    for form in forms:
        width = len(form["q"])
        shapes = {"P": (width, width), "A": (len(form["offset"]), width)}
        P, A = (
            sp.csr_matrix(tuple(form[name]), shape=shape).tocsc() if form[name] else getattr(problems[-1], name)
            for name, shape in shapes.items()
        )
        q, offset, lower, upper = (np.array(form[name]) for name in ("q", "offset", "lower", "upper"))
        problems.append(Problem(P, A, q, form["constant"], offset, lower, upper, [tuple(cone) for cone in form["cones"]]))
    return problems


def matrices_vary(problems: list[Problem]) -> bool:
    return problems[0].P is not problems[-1].P or problems[0].A is not problems[-1].A


def timed(call: Callable[..., Any], **arguments: Any) -> float:
    began = time.perf_counter()
    call(**arguments)
    return time.perf_counter() - began


def standard_form(problem: Problem) -> tuple[Any, Vector, int, int]:
    """Ax + s = b, with the counts of equalities and inequalities that come before the cones."""
    (low, high), rows = problem.levels(), problem.A.tocsr()
    equal = problem.lower == problem.upper
    above, below = ~equal & (high < INFINITY), ~equal & (low > -INFINITY)
    in_cones = [row for _, start, end in problem.cones for row in range(start, end)]
    matrix = sp.vstack([rows[equal], rows[above], -rows[below], -rows[in_cones]], format="csc")
    right = np.concatenate([high[equal], high[above], -low[below], problem.offset[in_cones]])
    return matrix, right, int(equal.sum()), int(above.sum() + below.sum())


def run_clarabel(problems: list[Problem], tolerance: float) -> Answers:
    settings, solver = clarabel.DefaultSettings(), None
    settings.verbose = settings.presolve_enable = settings.chordal_decomposition_enable = False
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tolerance
    kinds = {
        "second-order cone": clarabel.SecondOrderConeT,
        "exponential cone": lambda _: clarabel.ExponentialConeT(),
        "semidefinite cone": lambda entries: clarabel.PSDTriangleConeT(order_of(entries)),
    }
    for problem in problems:
        (A, b, equalities, inequalities), P = standard_form(problem), sp.triu(problem.P, format="csc")
        cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(inequalities)]
        cones += [kinds[kind](end - start) for kind, start, end in problem.cones]
        solver = solver or clarabel.DefaultSolver(P, problem.q, A, b, cones, settings)
        solver.update(q=problem.q, b=b, **({"P": P, "A": A} if matrices_vary(problems) else {}))
        began = time.perf_counter()
        solution = solver.solve()
        yield np.array(solution.x), min(solution.solve_time, time.perf_counter() - began)


def run_scs(problems: list[Problem], tolerance: float) -> Answers:
    solver = None
    for problem in problems:
        A, b, equalities, inequalities = standard_form(problem)
        sizes = [end - start for kind, start, end in problem.cones if kind.startswith("second")]
        cones = {"z": equalities, "l": inequalities, "q": sizes, "ep": len(problem.cones) - len(sizes)}
        if solver is None or matrices_vary(problems):
            data = {"P": sp.triu(problem.P, format="csc"), "A": A, "b": b, "c": problem.q}
            solver = scs.SCS(data, cones, eps_abs=tolerance, eps_rel=tolerance, max_iters=10_000, verbose=False)
        solver.update(b=b, c=problem.q)
        result = solver.solve()
        yield result["x"], 1e-3 * (result["info"]["solve_time"] + matrices_vary(problems) * result["info"]["setup_time"])


def run_osqp(problems: list[Problem], tolerance: float) -> Answers:
    # Each solve starts from the one before, and the first from the last.
    solver, first = osqp.OSQP(), problems[-1]
    solver.setup(sp.triu(first.P, format="csc"), first.q, first.A, *first.levels(), eps_abs=tolerance, eps_rel=tolerance, verbose=False)
    solver.solve(raise_error=False)
    for problem in problems:
        low, high = problem.levels()
        matrices = {"Px": sp.triu(problem.P, format="csc").data, "Ax": problem.A.data} if matrices_vary(problems) else {}
        solver.update(q=problem.q, l=low, u=high, **matrices)
        result = solver.solve(raise_error=False)
        yield result.x, result.info.run_time


def run_piqp(problems: list[Problem], tolerance: float) -> Answers:
    solver = piqp.SparseSolver()
    solver.settings.compute_timings = True
    solver.settings.eps_abs = solver.settings.eps_rel = tolerance
    solver.settings.eps_duality_gap_abs = solver.settings.eps_duality_gap_rel = tolerance
    for index, problem in enumerate(problems):
        (low, high), rows, equal = problem.levels(), problem.A.tocsr(), problem.lower == problem.upper
        # A bound on one variable is cheaper as a box than as a row.
        boxed = ~equal & (np.diff(rows.indptr) == 1) & (np.asarray(rows.sum(axis=1)).ravel() == 1)
        general, box = ~equal & ~boxed, [np.full(len(problem.q), end) for end in (-np.inf, np.inf)]
        box[0][rows[boxed].indices], box[1][rows[boxed].indices] = low[boxed], high[boxed]
        data = {"c": problem.q, "b": high[equal], "h_l": low[general], "h_u": high[general], "x_l": box[0], "x_u": box[1]}
        if index == 0 or matrices_vary(problems):
            data |= {"P": problem.P, "A": rows[equal].tocsc(), "G": rows[general].tocsc()}
        (solver.update if index else solver.setup)(**data)
        solver.solve()
        yield solver.result.x.copy(), solver.result.info.update_time + solver.result.info.solve_time


def condensed(problems: list[Problem]) -> Callable[[list[Problem], float], Answers]:
    """DAQP on the null space of the equalities. Neither the elimination nor its undoing is timed."""
    first = problems[0]
    equal, rows = first.lower == first.upper, first.A.toarray()
    basis = scipy.linalg.null_space(rows[equal]) if equal.any() else np.eye(len(first.q))
    inverse, hessian, matrix = np.linalg.pinv(rows[equal]), basis.T @ (first.P @ basis), rows[~equal] @ basis

    def run(problems: list[Problem], tolerance: float) -> Answers:
        solver = daqp.Model()
        for index, problem in enumerate(problems):
            low, high = problem.levels()
            origin = inverse @ high[equal]
            shift = rows[~equal] @ origin
            data = {"f": basis.T @ (problem.q + problem.P @ origin), "bupper": high[~equal] - shift, "blower": low[~equal] - shift}
            if index == 0:
                solver.setup(H=np.ascontiguousarray(hessian), A=np.ascontiguousarray(matrix), sense=np.zeros(len(shift), np.intc), **data)
                solver.settings = {"primal_tol": tolerance}
            updating = timed(solver.update, **data)
            x, _, _, info = solver.solve()
            yield origin + basis @ np.array(x), updating + info["solve_time"]

    return run


def peers_for(problems: list[Problem]) -> dict[str, Callable[[list[Problem], float], Answers]]:
    peers: dict[str, Callable[[list[Problem], float], Answers]] = {}
    kinds = [kind for kind, _, _ in problems[0].cones]
    if not kinds:
        if not matrices_vary(problems) and len(problems[0].q) <= LARGEST_CONDENSED:
            peers["DAQP condensed"] = condensed(problems)
        peers |= {"PIQP": run_piqp, "OSQP": run_osqp}
    peers["Clarabel"] = run_clarabel
    # SCS wants its cones in its own order, and packs a matrix differently.
    if "semidefinite cone" not in kinds and kinds == sorted(kinds, reverse=True):
        peers["SCS"] = run_scs
    return peers


def race(problems: list[Problem], optima: list[float], run: Callable[[float], Answers], accuracy: float, to_beat: float) -> float:
    """Mean seconds, the best of three passes; infinite if it is inaccurate, or far slower than `to_beat`."""
    typical, allowed = float(np.median(np.abs(optima))), len(problems) // 50
    for tolerance in accuracy * 10.0 ** np.arange(2, -4.1, -0.5):
        misses, seconds = 0, []
        for (x, spent), problem, optimum in zip(run(tolerance), problems, optima, strict=True):
            seconds.append(spent)
            gap = abs(problem.objective(x) - optimum) / max(abs(optimum), typical)
            misses += not (gap <= accuracy and problem.violation(x) <= accuracy)
            if len(seconds) > 2 and np.median(seconds) > 3 * to_beat:
                return np.inf
            if misses > allowed:
                break
        else:
            return float(min(np.mean(seconds), *(np.mean([spent for _, spent in run(tolerance)]) for _ in range(2))))
    return np.inf


def main() -> None:
    forms = json.loads(Path(sys.argv[1]).read_text())
    problems = read(forms)
    optima = [problem.objective(x) for problem, (x, _) in zip(problems, run_clarabel(problems, 1e-10), strict=True)]
    peers, best = peers_for(problems), []
    order = sorted(peers, key=lambda name: next(peers[name](problems, 1e-3))[1])
    for accuracy in map(float, sys.argv[2:]):
        winner = (np.inf, "none")
        for name in order:
            winner = min(winner, (race(problems, optima, partial(peers[name], problems), accuracy, winner[0]), name))
        best.append({"seconds": winner[0], "peer": winner[1]})
    print(json.dumps({"optima": [forms[0]["sense"] * optimum for optimum in optima], "best": best}))


if __name__ == "__main__":
    main()
