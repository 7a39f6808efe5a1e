"""General solvers, each run in a process of its own so that it can be stopped at a time cap."""

import multiprocessing
from collections.abc import Callable
from multiprocessing.connection import Connection

import numpy as np
import scipy.optimize
import scipy.sparse

from .families import FAMILIES, WideLP, worst_error
from .measure import Timing, timed

Run = Callable[[], tuple[np.ndarray, np.ndarray]]
_SETUP_SECONDS = 120


def highs(lp: WideLP) -> Run:
    def run() -> tuple[np.ndarray, np.ndarray]:
        found = scipy.optimize.linprog(lp.c, A_eq=lp.A, b_eq=lp.b, bounds=(0, lp.upper))
        return found.x, found.eqlin.marginals

    return run


def clarabel(lp: WideLP) -> Run:
    import clarabel

    (m, n), settings, sides = lp.A.shape, clarabel.DefaultSettings(), 1 + int(np.isfinite(lp.upper))
    settings.verbose, identity = False, scipy.sparse.eye(n)
    rows = scipy.sparse.vstack([scipy.sparse.csc_matrix(lp.A), *[-identity, identity][:sides]], format="csc")
    limits, cones = (
        np.concatenate([lp.b, np.repeat([0, lp.upper][:sides], n)]),
        [clarabel.ZeroConeT(m), clarabel.NonnegativeConeT(sides * n)],
    )

    def run() -> tuple[np.ndarray, np.ndarray]:
        found = clarabel.DefaultSolver(scipy.sparse.csc_matrix((n, n)), lp.c, rows, limits, cones, settings).solve()
        return np.array(found.x), -np.array(found.z[:m])

    return run


def piqp(lp: WideLP) -> Run:
    import piqp

    n, rows = lp.c.size, scipy.sparse.csc_matrix(lp.A)

    def run() -> tuple[np.ndarray, np.ndarray]:
        solver = piqp.SparseSolver()
        solver.setup(scipy.sparse.csc_matrix((n, n)), lp.c, rows, lp.b, x_l=np.zeros(n), x_u=np.full(n, lp.upper))
        solver.solve()
        return np.array(solver.result.x), -np.array(solver.result.y)

    return run


def mpax(lp: WideLP) -> Run:
    import jax

    jax.config.update("jax_enable_x64", True)
    import mpax

    n, solver = lp.c.size, mpax.r2HPDHG(eps_abs=1e-8, eps_rel=1e-8)
    # In its dense form, MPAX makes an n × n matrix of zeros for the objective.
    data = *lp[:3], np.zeros((0, n)), np.zeros(0), np.zeros(n), np.full(n, lp.upper)
    problem = mpax.create_lp(*map(jax.numpy.asarray, data), use_sparse_matrix=True)
    compiled = jax.jit(solver.optimize).lower(problem).compile()

    def run() -> tuple[np.ndarray, np.ndarray]:
        found = compiled(problem)
        return np.asarray(found.primal_solution), np.asarray(found.dual_solution)

    return run


PEERS = {"HiGHS": highs, "Clarabel": clarabel, "PIQP": piqp, "MPAX": mpax}


def _work(pipe: Connection, peer: str, family: str, n: int, m: int) -> None:
    lp = FAMILIES[family](n, m)
    run = PEERS[peer](lp)
    pipe.send("ready")
    timing = timed(run, repeats=0)
    pipe.send(timing._replace(value=np.inf if timing.value[0] is None else worst_error(lp, *timing.value)))


def run_capped(peer: str, family: str, n: int, m: int, cap: float) -> Timing | str:
    """One run, with its error as the value; or why there is none. Set-up is not timed."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_work, args=(theirs, peer, family, n, m))
    process.start()
    theirs.close()
    try:
        if not (ours.poll(_SETUP_SECONDS) and ours.recv()):
            return "set-up capped"
        return ours.recv() if ours.poll(cap) else f"cap {cap:g} s"
    except EOFError:
        return "failed"
    finally:
        process.kill()
        process.join()
