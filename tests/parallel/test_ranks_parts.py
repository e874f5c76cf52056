"""Run under mpiexec with --with-mpi: the exchanges, and the operators and files that are split over ranks."""

import h5py
import numpy as np
import pytest
from helpers import alone, datasets, domain
from mpi4py import MPI

from parinsefiem import CaseError
from parinsefiem.geometry import shapes
from parinsefiem.geometry.grid import Grid
from parinsefiem.geometry.local_panels import LocalPanels
from parinsefiem.geometry.paneling import discretize
from parinsefiem.geometry.slabs import Slabs
from parinsefiem.method.boundary import rank_groups
from parinsefiem.method.boundary.hbs import HBSInverse
from parinsefiem.method.boundary.matrix import Entries
from parinsefiem.method.kernels.modified_stokes.kernel import ModifiedStokesKernel
from parinsefiem.method.volume import transposes
from parinsefiem.method.volume.fourier import Fourier
from parinsefiem.output import hdf5
from parinsefiem.parallel.exchange import Exchange
from parinsefiem.parallel.world import World

pytestmark = pytest.mark.mpi
COMM = MPI.COMM_WORLD


def test_exchange_gathers_and_adds():
    world = World()
    bounds, points = world.bounds(40), np.arange(world.rank, 40 * (world.rank != 1), 3)
    fields = np.arange(40.0)[None, world.part_of(40), None].copy()
    exchange = Exchange(world, bounds, points)
    np.testing.assert_array_equal(exchange.gather(fields)[:, 0], points)
    (sums := exchange.sums(fields)).outgoing[:] = 1
    sums.start()
    exchange.add(sums, fields)
    listed = np.bincount(np.concatenate(world.collect(points)), minlength=40)
    np.testing.assert_array_equal(world.join(fields.ravel()), np.arange(40) + listed)


@pytest.mark.parametrize("way", ["shared", "direct", "relayed"])
@pytest.mark.parametrize("nx, ny", [(20, 15), (3, 2)])  # the second leaves some ranks with nothing
def test_the_split_fft_is_numpys(monkeypatch, way, nx, ny):
    monkeypatch.setattr(transposes, "MOST_SHARING", COMM.size if way == "shared" else 0)
    monkeypatch.setattr(transposes, "MESSAGE_BYTES", 2**40 * (way == "relayed"))
    world, fields = World(), np.random.default_rng(0).random((3, ny, nx))
    fourier, own = (
        Fourier(Slabs.even(world, Grid.uniform(0j, 1.0, nx, ny)), np.float64),
        fields[:, world.part_of(ny)].copy(),
    )
    assert isinstance(fourier._moves, transposes.InPlace if way == "shared" else transposes.ByMessages)
    spectra = fourier.forward(own)
    np.testing.assert_allclose(spectra, np.fft.rfft2(fields).swapaxes(1, 2)[:, fourier.columns], atol=1e-12)
    np.testing.assert_allclose(fourier.backward(spectra), nx * ny * own, atol=1e-11)
    picked = fourier.multiply(own[:2], 3, lambda given, block: given[[1, 0, 1]])
    np.testing.assert_allclose(picked, nx * ny * own[[1, 0, 1]], atol=1e-11)


def test_a_failure_on_one_rank_is_raised_on_all():
    def action():
        if COMM.rank == COMM.size - 1:
            raise CaseError("the last rank")

    with pytest.raises(CaseError, match="the last rank"):
        World().together(action)


@pytest.mark.parametrize("one_group", [1, 100])
def test_the_inverse_is_the_same_in_teams(monkeypatch, one_group):
    monkeypatch.setattr(rank_groups, "ONE_GROUP", one_group)
    boundary = discretize(
        domain([shapes.ellipse(2, 1), shapes.starfish(0.4, 0.1, 3).placed(0.5, 0)]), 1, 1e-8, [70, 30]
    )

    def found(comm):
        local = LocalPanels(World(comm), boundary)
        inverse = HBSInverse(
            local, Entries(local.world, boundary, ModifiedStokesKernel(5), 1e-9), 1e-9, "replicated", np.inf
        )
        return local.nodes.whole(inverse(np.exp(3j * local.points.imag) + local.tangents))

    np.testing.assert_allclose(found(COMM), alone(found), rtol=0, atol=1e-7)


@pytest.mark.parametrize("collective", [False, pytest.param(True, marks=pytest.mark.cluster)])
def test_a_file_from_ranks_of_which_some_have_nothing(folder, monkeypatch, collective):
    if collective and not h5py.get_config().mpi:
        pytest.skip("needs parallel h5py")
    monkeypatch.setattr(hdf5, "PARALLEL", collective)
    world, values = World(), np.arange(24.0).reshape(2, 1, 12) * (1 + 2j)
    rows = world.part_of(1)
    hdf5.write_file(
        world, folder / "a.h5", {"split": hdf5.Slab(values[:, rows], rows.start, 1)}, {"whole": values[0]}, {}
    )
    np.testing.assert_equal(
        world.on_root(lambda: datasets(folder / "a.h5")), {"split": values, "whole": values[0]}
    )
