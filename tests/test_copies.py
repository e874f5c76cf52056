"""Many bodies from one table."""

import numpy as np
import pytest
from helpers import planned
from studies import cells

import parinsefiem
from parinsefiem import CaseError
from parinsefiem.case.reading import read_settings


def case_with(folder, text, **keys):
    (folder / "bodies.csv").write_text(text, encoding="utf-8")
    return cells.stokes_cell(
        4, [{"name": "grain", "shape": "circle", "copies": str(folder / "bodies.csv")} | keys]
    )


@pytest.mark.parametrize(
    "text",
    [
        "x,y,radius\n1,1.5,0.5\n3,2,0.25\n",
        "x,y,r,Remarks\n1,1.5,0.5,the larger\n3,2,0.25,\n",
        "1 1.5 0.5\n\n3 2 .25",
        "\ufeffSample 4\r\nID;X [mm];Y [mm];Diameter [mm]\r\n1;1;1,5;1\r\n2;3;2;0,5\r\n",
        "# r\tcy\tcx\n5d-1\t1.5\t1\n0.25\t2\t3\n",
    ],
)
def test_a_table_is_read_however_it_was_saved(tmp_path, text):
    found = [(e.name, *e.center, e.form.radius) for e in read_settings(case_with(tmp_path, text)).boundaries]
    assert found == [("grain-0", 1, 1.5, 0.5), ("grain-1", 3, 2, 0.25)]


def test_names_sizes_and_angles(tmp_path):
    case = case_with(tmp_path, "name,x,y,a,b,angle\nfirst,1,1,0.5,0.2,90\n", shape="ellipse")
    (wall,) = planned(case).problem.walls
    assert wall.name == "first"
    np.testing.assert_allclose(
        [np.ptp(wall.curve.polygon.real), np.ptp(wall.curve.polygon.imag)], [0.4, 1], rtol=1e-3
    )


@pytest.mark.parametrize(
    "text, message",
    [
        ("x,y,r\n1,1,0.5\n3,two,0.5\n3,3,0.2\n", "line 3.*'two' for its y"),
        ("x,y,r\n1,1,0.5\n3,2\n", "line 3.*2 cells"),
        ("x,y,r\n1,1,0.5\n3,2,-0.5\n", "line 3"),
        ("x,y,r\n1,1,0.5\n2,3,0.1\n4.5,1,0.5\n", "(?=.*line 2)(?=.*line 4)"),
        ("x,y,raduis\n1,1,0.5\n", "did you mean radius"),
        ("x,y,r\n", "no row"),
    ],
)
def test_errors_name_the_row(tmp_path, text, message):
    with pytest.raises(CaseError, match=message):
        planned(case_with(tmp_path, text))


def test_many_bodies_print_little_and_their_folder_stands_alone(tmp_path, capsys):
    rows = "".join(f"{0.8 * i},{0.8 * j + 0.1 * i},0.2\n" for i, j in np.ndindex(5, 5))
    settings = {
        "time.steady": False,
        "time.end": 0.02,
        "time.step": 0.01,
        "grid.spacing": 0.08,
        "solver.tolerance": 1e-4,
    }
    parinsefiem.run(case_with(tmp_path, rows), tmp_path / "run", settings)
    assert capsys.readouterr().out.count("grain-") < 15
    (tmp_path / "bodies.csv").unlink()
    again = parinsefiem.run(
        tmp_path / "run" / "case.toml", tmp_path / "run", {"time.end": 0.03}, restart=True, quiet=True
    )
    assert len(again.series()["grain-24_fx"]) == 3 and len(again.snapshot().boundaries) == 25
