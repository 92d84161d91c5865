"""Times established solvers on the cone forms that `cargo bench --bench race` writes.

Each solver is set up once, and only its own updates and solves are timed. It runs at the loosest of its
tolerances at which 98% of its answers have an objective gap and a violation within the accuracy.

Usage: peers.py FORMS.json ACCURACY...   It prints one JSON object. The file holds the family's name, its optima and its forms.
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
import highspy
import numpy as np
import osqp
import piqp
import qoco
import scipy.linalg
import scipy.sparse as sp
import scs
import specialists
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Answers = Iterator[tuple[Vector, float]]
INFINITY = 1e29
# Eliminating the equalities makes the problem dense, which is tried up to this many variables that are left.
LARGEST_CONDENSED = 1000
# Where the matrices vary, DAQP takes the whole problem as dense, up to this many variables.
LARGEST_DENSE = 300
# No peer is followed far beyond so many times the quickest first solve.
PATIENCE = 10
# SCS wants its cones in this order.
CONE_ORDER = ["second-order cone", "semidefinite cone", "exponential cone", "power cone"]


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
    exponents: list[float]

    def objective(self, x: Vector) -> float:
        return float(x @ (self.P @ x) / 2 + self.q @ x + self.constant)

    def violation(self, x: Vector) -> float:
        rows = self.A @ x + self.offset
        misses = [np.max(np.maximum(self.lower - rows, rows - self.upper), initial=0.0)]
        misses += [cone_miss(kind, rows[start:end], a) for (kind, start, end), a in zip(self.cones, self.exponents, strict=True)]
        return float(max(misses) / max(1.0, np.max(np.abs(rows), initial=0.0)))

    def levels(self) -> tuple[Vector, Vector]:
        return self.lower - self.offset, self.upper - self.offset


def cone_miss(kind: str, s: Vector, exponent: float) -> float:
    if kind.startswith("power"):
        return float(max(abs(s[2]) - max(s[0], 0.0) ** exponent * max(s[1], 0.0) ** (1 - exponent), -s[0], -s[1]))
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
        cones = sorted(form["cones"], key=lambda cone: CONE_ORDER.index(cone[0]))
        kinds, exponents = [(kind, start, end) for kind, start, end, _ in cones], [cone[3] for cone in cones]
        problems.append(Problem(P, A, q, form["constant"], offset, lower, upper, kinds, exponents))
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
        for (kind, start, end), exponent in zip(problem.cones, problem.exponents, strict=True):
            cones.append(clarabel.PowerConeT(exponent) if kind == "power cone" else kinds[kind](end - start))
        solver = solver or clarabel.DefaultSolver(P, problem.q, A, b, cones, settings)
        solver.update(q=problem.q, b=b, **({"P": P, "A": A} if matrices_vary(problems) else {}))
        began = time.perf_counter()
        solution = solver.solve()
        yield np.array(solution.x), min(solution.solve_time, time.perf_counter() - began)


def run_scs(problems: list[Problem], tolerance: float) -> Answers:
    solver = None
    for problem in problems:
        A, b, equalities, inequalities = standard_form(problem)
        second, matrices, exponential, _ = ([end - start for own, start, end in problem.cones if own == kind] for kind in CONE_ORDER)
        cones = {"z": equalities, "l": inequalities, "q": second, "s": [order_of(entries) for entries in matrices]}
        cones |= {"ep": len(exponential), "p": [exponent for exponent in problem.exponents if exponent]}
        # SCS packs a matrix's lower triangle by columns, and l2o by rows.
        rows, first = np.arange(len(b)), equalities + inequalities + sum(second)
        for entries in matrices:
            j, i = np.triu_indices(order_of(entries))
            rows[first : first + entries] = first + i * (i + 1) // 2 + j
            first += entries
        A, b = A[rows], b[rows]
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


def as_box(problem: Problem) -> tuple[NDArray[np.bool_], list[Vector]]:
    """The rows that bound one variable, which is cheaper as a box, and that box."""
    (low, high), rows = problem.levels(), problem.A.tocsr()
    boxed = (problem.lower != problem.upper) & (np.diff(rows.indptr) == 1)
    box = [np.full(len(problem.q), end) for end in (-np.inf, np.inf)]
    ends = np.sort(np.array([low[boxed], high[boxed]]) / rows[boxed].data, axis=0)
    ends[np.abs(ends) > 1e20] *= np.inf
    np.maximum.at(box[0], rows[boxed].indices, ends[0])
    np.minimum.at(box[1], rows[boxed].indices, ends[1])
    return boxed, box


def run_piqp(problems: list[Problem], tolerance: float) -> Answers:
    solver = piqp.SparseSolver()
    solver.settings.compute_timings = True
    solver.settings.eps_abs = solver.settings.eps_rel = tolerance
    solver.settings.eps_duality_gap_abs = solver.settings.eps_duality_gap_rel = tolerance
    for index, problem in enumerate(problems):
        (low, high), rows, equal = problem.levels(), problem.A.tocsr(), problem.lower == problem.upper
        boxed, box = as_box(problem)
        general = ~equal & ~boxed
        data = {"c": problem.q, "b": high[equal], "h_l": low[general], "h_u": high[general], "x_l": box[0], "x_u": box[1]}
        if index == 0 or matrices_vary(problems):
            data |= {"P": problem.P, "A": rows[equal].tocsc(), "G": rows[general].tocsc()}
        (solver.update if index else solver.setup)(**data)
        solver.solve()
        yield solver.result.x.copy(), solver.result.info.update_time + solver.result.info.solve_time


def run_qoco(problems: list[Problem], tolerance: float) -> Answers:
    for problem in problems:
        matrix, right, split, inequalities = standard_form(problem)
        sizes = [end - start for _, start, end in problem.cones]
        equalities = (matrix[:split], right[:split]) if split else (None, None)
        cost = (problem.P if problem.P.nnz else None, problem.q)
        solver = qoco.QOCO()
        shape = (len(problem.q), len(right) - split, split)
        cones = (matrix[split:], right[split:], inequalities, len(sizes), sizes)
        solver.setup(*shape, *cost, *equalities, *cones, abstol=tolerance, reltol=tolerance, verbose=0)
        result = solver.solve()
        yield np.array(result.x), result.solve_time_sec


def run_highs(problems: list[Problem], tolerance: float) -> Answers:
    """The simplex method. Where the matrix is fixed, each solve starts from the last basis, and the first from the last's."""
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("threads", 1)
    for side in ("primal", "dual"):
        solver.setOptionValue(f"{side}_feasibility_tolerance", float(np.clip(tolerance, 1e-10, 1e-4)))
    for index, problem in enumerate([problems[-1], *problems]):
        (low, high), rows, width = problem.levels(), problem.A.tocsr(), len(problem.q)
        boxed, box = as_box(problem)
        general = rows[~boxed]
        if index == 0 or matrices_vary(problems):
            solver.clearModel()
            solver.addVars(width, *box)
            solver.addRows(general.shape[0], low[~boxed], high[~boxed], general.nnz, general.indptr, general.indices, general.data)
        solver.changeColsCost(width, np.arange(width), problem.q)
        solver.changeColsBounds(width, np.arange(width), *box)
        for row, ends in enumerate(zip(low[~boxed], high[~boxed], strict=True)):
            solver.changeRowBounds(row, *ends)
        seconds = timed(solver.run)
        if index:
            yield np.array(solver.getSolution().col_value), seconds


def run_daqp(problems: list[Problem], tolerance: float) -> Answers:
    for problem in problems:
        low, high = problem.levels()
        sense = np.where(problem.lower == problem.upper, 5, 0).astype(np.intc)
        matrices = (problem.P.toarray(order="C"), problem.q, problem.A.toarray(order="C"))
        x, _, _, info = daqp.solve(*matrices, high, low, sense, primal_tol=tolerance)
        yield np.array(x), info["setup_time"] + info["solve_time"]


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


def freedom(problem: Problem) -> int:
    return len(problem.q) - int(np.sum(problem.lower == problem.upper))


def peers_for(problems: list[Problem]) -> dict[str, Callable[[list[Problem], float], Answers]]:
    peers: dict[str, Callable[[list[Problem], float], Answers]] = {}
    kinds = [kind for kind, _, _ in problems[0].cones]
    if not kinds:
        if not problems[0].P.nnz:
            peers["HiGHS"] = run_highs
        elif not matrices_vary(problems) and freedom(problems[0]) <= LARGEST_CONDENSED:
            peers["DAQP condensed"] = condensed(problems)
        elif len(problems[0].q) <= LARGEST_DENSE:
            peers["DAQP"] = run_daqp
        peers |= {"PIQP": run_piqp, "OSQP": run_osqp}
    if all(kind == "second-order cone" for kind in kinds):
        peers["QOCO"] = run_qoco
    return peers | {"Clarabel": run_clarabel, "SCS": run_scs}


def judged(problems: list[Problem], peer: Callable[[list[Problem], float], Answers], tolerance: float) -> specialists.Scores:
    for (x, spent), problem in zip(peer(problems, tolerance), problems, strict=True):
        yield problem.objective(x), problem.violation(x), spent


def race(optima: list[float], run: Callable[[float], specialists.Scores], accuracy: float, to_beat: float) -> float:
    """Mean seconds, the best of three passes; infinite if it is inaccurate, or far slower than `to_beat`."""
    typical, allowed = float(np.median(np.abs(optima))), len(optima) // 50
    for tolerance in accuracy * 10.0 ** np.arange(2, -6.1, -0.5):
        misses, seconds = 0, []
        for (objective, violation, spent), optimum in zip(run(tolerance), optima, strict=True):
            seconds.append(spent)
            gap = abs(objective - optimum) / max(abs(optimum), typical)
            misses += not (gap <= accuracy and violation <= accuracy)
            if len(seconds) > 2 and np.median(seconds) > 3 * to_beat:
                return np.inf
            if misses > allowed:
                break
        else:
            return float(min(np.mean(seconds), *(np.mean([spent for *_, spent in run(tolerance)]) for _ in range(2))))
    return np.inf


def main() -> None:
    family, stated, forms = json.loads(Path(sys.argv[1]).read_text())
    problems = read(forms)
    # Clarabel's last digits are too few to judge by, so it only confirms l2o's optima.
    optima = [forms[0]["sense"] * optimum for optimum in stated]
    second = [problem.objective(x) for problem, (x, _) in zip(problems, run_clarabel(problems, 1e-10), strict=True)]
    if np.median(np.abs(np.subtract(second, optima))) > 1e-5 * np.median(np.abs(optima)):
        sys.exit("Clarabel finds other optima than l2o")
    peers = {name: partial(judged, problems, peer) for name, peer in peers_for(problems).items()}
    if family in specialists.SCIKIT_LEARN:
        peers["scikit-learn"] = partial(specialists.SCIKIT_LEARN[family], forms)
    first = {name: next(peer(1e-3))[2] for name, peer in peers.items()}
    order, best = sorted(peers, key=first.__getitem__), []
    for accuracy in map(float, sys.argv[2:]):
        winner = (np.inf, "none")
        for name in order:
            winner = min(winner, (race(optima, peers[name], accuracy, min(winner[0], PATIENCE * first[order[0]])), name))
        if np.isinf(winner[0]):
            winner = (float(np.mean([spent for *_, spent in peers["Clarabel"](accuracy)])), "Clarabel, not as accurate")
        best.append({"seconds": winner[0], "peer": winner[1]})
    print(json.dumps({"best": best}))


if __name__ == "__main__":
    main()
