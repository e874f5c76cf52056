"""For pvpython, as tools/try-paraview calls it: an XDMF file, and the arrays that every reader must find."""

import sys

import numpy as np
from paraview import simple
from vtkmodules.util.numpy_support import vtk_to_numpy


def leaves(data):
    found, items = [], data.NewIterator()
    while not items.IsDoneWithTraversal():
        found.append(items.GetCurrentDataObject())
        items.GoToNextItem()
    return sorted(found, key=lambda leaf: leaf.IsA("vtkUnstructuredGrid"))  # the grid first


def check(reader, expected) -> None:
    close = np.testing.assert_allclose
    reader.UpdatePipelineInformation()
    close(np.ravel(reader.TimestepValues), expected["time"])
    for frame, time in enumerate(np.ravel(reader.TimestepValues)):
        reader.UpdatePipeline(time)
        grid, *walls = leaves(reader.GetClientSideObject().GetOutputDataObject(0))
        x, y = np.meshgrid(expected["x"], expected["y"])
        for k in (0, 1, x.shape[1], x.size - 1):
            close(grid.GetPoint(k), [x.flat[k], y.flat[k], 0], rtol=0, atol=1e-3 * (x[0, 1] - x[0, 0]))
        u, v, pressure = (expected[name][frame].ravel() for name in ("u", "v", "pressure"))
        close(
            vtk_to_numpy(grid.GetPointData().GetArray("velocity")),
            np.stack([u, v, 0 * u], 1),
            rtol=1e-6,
            atol=1e-30,
        )
        close(vtk_to_numpy(grid.GetPointData().GetArray("pressure")), pressure)
        for solids in [leaf for leaf in walls if leaf.GetPointData().GetArray("solid")]:
            walls.remove(solids)
            close(solids.GetNumberOfCells(), expected["triangles"])
            close(vtk_to_numpy(solids.GetPointData().GetArray("solid")), expected["solid"])
        close(len(walls), expected["walls"])
        for k, wall in enumerate(walls):
            close(
                vtk_to_numpy(wall.GetPoints().GetData())[:, :2], expected[f"points{k}"], rtol=1e-6, atol=1e-30
            )
            close(vtk_to_numpy(wall.GetPointData().GetArray("wall_shear")), expected[f"shear{k}"][frame])
            close(wall.GetNumberOfCells(), len(expected[f"points{k}"]))


if __name__ == "__main__":
    path = sys.argv[1]
    stored = np.load(sys.argv[2])
    for name, key in (
        ("XDMFReader", "FileNames"),
        ("Xdmf3ReaderS", "FileName"),
        ("Xdmf3ReaderT", "FileName"),
    ):
        check(getattr(simple, name)(**{key: [path]}), stored)
        print(f"{name} reads {len(stored['time'])} snapshot(s) of {path} rightly.")
