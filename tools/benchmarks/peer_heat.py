"""A passive scalar in the peer's flow, by the same elements and the same scheme."""

import ngsolve as ng
import numpy as np

from .peer import EXTRAPOLATION, NEWEST, OLDER, Peer


class HeatedPeer:
    """The first body is at 1 from the start. The fluid starts at 0, and the outer wall stays there."""

    def __init__(self, flow: Peer, order: int, diffusivity: float) -> None:
        self.flow = flow
        space = ng.H1(flow.mesh, order=order, dirichlet="wall.*")
        value, test = space.TnT()
        measure = ng.dx(bonus_intorder=order)
        form = NEWEST / flow.step * value * test + diffusivity * ng.grad(value) * ng.grad(test)
        self._form = ng.BilinearForm(form * measure).Assemble()
        self._factors = self._form.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")
        self._history, self._guess, self._body = (ng.GridFunction(space) for _ in range(3))
        self._body.Set(1, definedon=flow.mesh.Boundaries("wall1"))
        convected = flow.state.components[0] * ng.grad(self._guess)
        self._load = ng.LinearForm(((self._history - convected) * test).Compile() * measure)
        self._past = np.zeros((3, space.ndof))

    def advance(self) -> tuple[complex, float]:
        """One step. Returns the force on the body, and its flux: the residual, tested with its value."""
        force = self.flow.advance()[0]
        self._history.vec.FV().NumPy()[:] = OLDER / self.flow.step @ self._past
        self._guess.vec.FV().NumPy()[:] = EXTRAPOLATION @ self._past
        load, matrix, body = self._load.Assemble().vec, self._form.mat, self._body.vec
        solution = (body + self._factors * (load - matrix * body).Evaluate()).Evaluate()
        self._past = np.array([solution.FV().NumPy(), *self._past[:2]])
        return force, ng.InnerProduct((matrix * solution - load).Evaluate(), body)
