import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from studies.airfoil import naca0012

from parinsefiem import CaseError
from parinsefiem.case.outline import parse_outline
from parinsefiem.case.text import decode

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)
POINTS = np.round(naca0012(12), 6)
ROWS = [f"{z.real:.6f} {z.imag:.6f}" for z in POINTS]


def parse(lines):
    return parse_outline("\n".join(lines), "file")


@seeded
@given(
    dialect=st.sampled_from(
        [(",", "."), (", ", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("   ", "."), (" ", ",")]
    ),
    number=st.sampled_from(["{:.6f}", "{:+.6e}", "{:.6E}", "fortran", "{:g}"]),
    head=st.sampled_from(
        [[], ["NACA 0012"], ["Flügel, 12% dick", ""], ["2412 modified"], ["# made by CAD"], "header"]
    ),
    tail=st.sampled_from([[], ["", ""], ["", "Source: tunnel 3, run 12"], ["end"]]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    flags=st.tuples(*[st.booleans()] * 5),
    first=st.integers(0, len(POINTS) - 1),
)
def test_an_outline_is_the_same_however_it_was_saved(
    dialect, number, head, tail, encoding, newline, flags, first
):
    (delimiter, mark), (backwards, closed, repeated, third, blank) = dialect, flags
    points = list(np.roll(POINTS, first)[:: -1 if backwards else 1])
    points = points[:5] + points[4:5] * repeated + points[5:] + points[:1] * closed

    def cell(value):
        return (f"{value:.6E}".replace("E", "D") if number == "fortran" else number.format(value)).replace(
            ".", mark
        )

    rows = [delimiter.join(map(cell, [z.real, z.imag, 0.0][: 2 + third])) for z in points]
    rows[7:7] = [delimiter.strip()] * blank
    head = [delimiter.join("xyz"[: 2 + third])] if head == "header" else head
    text = decode(newline.join(head + rows + tail).encode(encoding), "file")
    np.testing.assert_array_equal(parse_outline(text, "file"), parse(ROWS))


@seeded
@given(
    row=st.integers(0, len(ROWS) - 1),
    bad=st.sampled_from(
        ["0.5", "0.5 ......", "0.5 (0.002)", "nan 0.1", "0.5 0.1 0.2", "0.5 0.1.2", "0.5 1e999"]
    ),
)
def test_a_bad_row_is_refused_by_its_line(row, bad):
    with pytest.raises(CaseError, match=f"file, line {row + 2}: "):
        parse(["title", *ROWS[:row], bad, *ROWS[row + 1 :]])


@seeded
@given(st.binary(max_size=80) | st.text('0123456789.,;-e \t\n"x', max_size=120).map(str.encode))
def test_any_bytes_give_points_or_a_case_error(data):
    try:
        points = parse_outline(decode(data, "file"), "file")
    except CaseError as error:
        assert "file" in str(error)
    else:
        assert len(points) >= 3 and np.isfinite(points).all()


def test_lednicer_layout():
    upper, lower = ROWS[:13][::-1], [*ROWS[12:], ROWS[0]]
    np.testing.assert_array_equal(parse(["NACA 0012", "13. 13.", "", *upper, "", *lower]), parse(ROWS))
    with pytest.raises(CaseError, match="line 2: .*counts"):
        parse(["NACA 0012", "13. 14.", *upper, *lower])


def test_a_header_says_which_columns_to_take():
    rows = [f"{k},{z.imag},{z.real}" for k, z in enumerate(POINTS)]
    np.testing.assert_array_equal(parse(["id,Y (mm),X (mm)", *rows]), parse(ROWS))


def test_decimal_commas_between_commas_are_refused():
    with pytest.raises(CaseError, match="line 1: "):
        parse([row.replace(".", ",").replace(" ", ",") for row in ROWS])
