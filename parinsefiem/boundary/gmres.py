"""GMRES on the boundary equation, by PETSc where it is installed and by SciPy elsewhere."""

import importlib.util
from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.sparse import linalg

from ..arrays import Array
from ..errors import Error
from ..parallel.world import World
from .matrix import FastOperator

MOST_ITERATIONS = 400
RESTART = 100

Map = Callable[[Array], Array]


def petsc_available() -> bool:
    return importlib.util.find_spec("petsc4py") is not None


class ScipyGMRES:
    """Rank 0 iterates on whole vectors, and so alone decides when to stop.

    All ranks share in the products.
    """

    def __init__(self, world: World, operator: FastOperator, preconditioner: Map, tolerance: float) -> None:
        self._world, self._operator, self._preconditioner = world, operator, preconditioner
        self._tolerance, self.iterations = tolerance, 0

    def __call__(self, velocity: Array, guess: Array) -> Array:
        # Preconditioned on the right, so that the residual is the true one. The preconditioner's rounding
        # limits what one cycle can gain, so each starts afresh from the density so far.
        enough, density = self._tolerance * float(np.linalg.norm(velocity)), guess
        for _ in range(MOST_ITERATIONS // RESTART):
            correction, done = self._cycle((velocity - self._operator(density)).view(float), enough)
            density = density + self._preconditioner(correction.view(complex))
            if done:
                return density
        raise _not_converged(f"{MOST_ITERATIONS // RESTART} cycles of up to {RESTART} iterations")

    def _cycle(self, residual: Array, enough: float) -> tuple[Array, bool]:
        world = self._world
        if world.rank:
            while isinstance(order := world.decide(None), np.ndarray):
                self._product(order)
            return order  # type: ignore[return-value]
        shape = len(residual), len(residual)
        matrix = linalg.LinearOperator(shape, lambda x: self._product(world.decide(x)), dtype=float)
        correction, failed = linalg.gmres(
            matrix, residual, rtol=1e-8, atol=enough, restart=RESTART, maxiter=1
        )
        return world.decide((correction, bool(not failed and 1e-8 * np.linalg.norm(residual) <= enough)))

    def _product(self, x: Array) -> Array:
        self.iterations += 1
        return self._operator(self._preconditioner(np.ascontiguousarray(x).view(complex))).view(float)

    def close(self) -> None:
        """Nothing is held outside Python."""


class _Shell:
    """What PETSc calls for a product with the matrix, or with the preconditioner."""

    def __init__(self, operator: FastOperator, preconditioner: Map) -> None:
        self._operator, self._preconditioner = operator, preconditioner

    def _whole(self, x: Any) -> Array:
        return self._operator.whole(np.array(x.array_r, float).view(complex))

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        y.array[:] = self._operator.rows(self._whole(x)).view(float)

    def apply(self, preconditioner: Any, x: Any, y: Any) -> None:
        y.array[:] = self._preconditioner(self._whole(x))[self._operator.nodes].view(float)


class PetscGMRES:
    """A shell matrix spread over the ranks by panels. Options like -ksp_monitor come from PETSC_OPTIONS."""

    def __init__(self, world: World, operator: FastOperator, preconditioner: Map, tolerance: float) -> None:
        import petsc4py

        # Left to itself it starts on all of MPI's ranks together, and this world may be only some of them.
        petsc4py.init(comm=MPI.COMM_SELF)
        from petsc4py import PETSc

        PETSc.Sys.popSignalHandler()  # it would turn a request to stop into a crash
        self._operator, self.iterations = operator, 0
        shell = _Shell(operator, preconditioner)
        sizes = 2 * int(operator.nodes.stop - operator.nodes.start), PETSc.DETERMINE
        self._matrix = PETSc.Mat().createPython((sizes, sizes), shell, comm=world.comm)
        self._matrix.setUp()
        self._x, self._b = self._matrix.createVecs()
        self._ksp = ksp = PETSc.KSP().create(world.comm)
        ksp.setOperators(self._matrix)
        ksp.setType("fgmres")  # the flexible kind is not held back by the preconditioner's rounding
        ksp.setGMRESRestart(RESTART)
        ksp.setPCSide(PETSc.PC.Side.RIGHT)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(shell)
        ksp.setTolerances(rtol=tolerance, max_it=MOST_ITERATIONS)
        ksp.setInitialGuessNonzero(True)
        try:
            ksp.setFromOptions()
            ksp.setUp()
        except PETSc.Error as error:
            raise Error(f"PETSc refused the options in PETSC_OPTIONS: {error}") from None
        self._reasons = {
            code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()
        }

    def __call__(self, velocity: Array, guess: Array) -> Array:
        own = self._operator.nodes
        self._b.array[:], self._x.array[:] = velocity[own].view(float), guess[own].view(float)
        self._ksp.solve(self._b, self._x)
        self.iterations += self._ksp.getIterationNumber()
        if (reason := self._ksp.getConvergedReason()) <= 0:
            raise _not_converged(f"{self._ksp.getIterationNumber()} iterations ({self._reasons[reason]})")
        return self._operator.whole(np.array(self._x.array_r, float).view(complex))

    def close(self) -> None:
        for item in (self._ksp, self._matrix, self._x, self._b):
            item.destroy()


def _not_converged(after: str) -> Error:
    return Error(
        f"GMRES did not converge on the boundary equation in {after}. "
        "Loosen solver.tolerance, or give more panels to boundaries that nearly touch."
    )
