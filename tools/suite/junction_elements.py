"""Stokes flow through a T-junction of rectangular ducts, in three dimensions, by NGSolve."""

import ngsolve as ng
from netgen import occ


def junction_rates(depth: float, size: float, order: int = 3) -> dict[str, float]:
    """Return the flow rates out of the `run` and the `branch`, for a unit pressure and viscosity.

    The ducts are a unit wide. The main one is five long, and the branch two. Half the depth is meshed.
    """
    shape = occ.Box((0, 0, 0), (5, 1, depth / 2)) + occ.Box((2, 0, 0), (3, 3, depth / 2))
    shape.faces.name = "wall"
    for name, face in {
        "in": shape.faces.Min(occ.X),
        "run": shape.faces.Max(occ.X),
        "branch": shape.faces.Max(occ.Y),
        "middle": shape.faces.Min(occ.Z),
    }.items():
        face.name = name
    for x in (2, 3):
        shape.edges.Nearest((x, 1, depth / 4)).maxh = size / 5
    mesh = ng.Mesh(occ.OCCGeometry(shape).GenerateMesh(maxh=size))
    space = ng.VectorH1(mesh, order=order, dirichlet="wall", dirichletz="middle") * ng.H1(
        mesh, order=order - 1
    )
    (u, p), (v, q) = space.TnT()
    # The last term only lets a Cholesky factorization do without pivots.
    stokes = ng.InnerProduct(ng.Grad(u), ng.Grad(v)) - p * ng.div(v) - q * ng.div(u) - 1e-10 * p * q
    matrix = ng.BilinearForm(stokes * ng.dx, symmetric=True).Assemble().mat
    push = ng.LinearForm(v[0] * ng.ds("in")).Assemble()
    solution = ng.GridFunction(space)
    solution.vec.data = matrix.Inverse(space.FreeDofs(), inverse="sparsecholesky") * push.vec
    outflow = solution.components[0] * ng.specialcf.normal(3)
    return {name: 2 * ng.Integrate(outflow * ng.ds(name), mesh) for name in ("run", "branch")}
