import gzip
import io
import re
import sys
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from sphpipe.coordinates.reader import CoordinateRequest
from sphpipe.files.locate import locate
from sphpipe.formats.tables import workbook_output, xlsx
from sphpipe.formats.tables.open_table import open_table
from tests.cli import point_files
from tests.cli.point_files import GM, IDS, LAT, LON, RADIUS, TRUTH

stores, evaluate = point_files.stores, point_files.evaluate
HEADER = ["id", "lat", "lon"]
ROWS = [list(row) for row in zip(IDS, LAT, LON, strict=True)]
TABLE = [HEADER, *ROWS]


def save(name="in.xlsx", **sheets):
    """A workbook as Excel writes it, with shared strings. A pair is a formula and its value."""
    options = {"strings_to_formulas": False, "default_date_format": "yyyy-mm-dd hh:mm:ss"}
    with xlsxwriter.Workbook(name, options) as book:
        for title, rows in sheets.items():
            sheet = book.add_worksheet(title)
            for i, row in enumerate(rows):
                for j, cell in enumerate(row):
                    if isinstance(cell, tuple):
                        sheet.write_formula(i, j, cell[0], None, cell[1])
                    else:
                        sheet.write(i, j, cell)
    return name


def cells(name, sheet=None, **options):
    book = openpyxl.load_workbook(name, **options)
    return [list(row) for row in (book[sheet] if sheet else book.active).values]


def parts(name):
    with ZipFile(name) as package:
        return {part: package.read(part) for part in package.namelist()}


def rewrite(name, change):
    contents = parts(name)
    with ZipFile(name, "w") as package:
        for part, content in contents.items():
            package.writestr(part, change(content) if "worksheets/sheet" in part else content)


FORMS = {
    "plain": TABLE,
    "titles": [["Survey 2024; lat, lon"], ["Crew", 3, 4], [], *TABLE],
    "units": [HEADER, [None, "deg", "deg"], *ROWS],
    "blank rows": [[], HEADER, [], ROWS[0], [" "], [], *ROWS[1:]],
    "indented": [[], *([None, None, *row] for row in TABLE)],
    "text": [HEADER, ROWS[0], ["a", "-33,5", " -70.75 "], ["b", "0.125", 179]],
    "wrapped header": [["#", "Latitude\n(deg)", 'Longitude "E"'], *ROWS],
    "formulas": [HEADER, ["a", ("=193/4", 48.25), 16.5], *ROWS[1:]],
    "note beside": [HEADER, ROWS[0], [*ROWS[1], None, "check"], ROWS[2]],
}


@pytest.mark.parametrize("form", FORMS)
def test_a_sheet_as_people_lay_it_out_gives_the_values_and_stays_as_it_is(evaluate, form):
    save(Notes=[["Read me"]], Points=FORMS[form])
    evaluate.check_output("in.xlsx")
    assert evaluate("in.xlsx", "-o", "out.xlsx").err == ""
    before, after = cells("in.xlsx", "Points"), cells("out.xlsx", "Points")
    assert [row[:-1] for row in after] == before
    name, *values = (row[-1] for row in after if row[-1] is not None)
    assert name == "series"
    evaluate.check(values)
    evaluate.check_output("out.xlsx", "--name", "again")


def test_a_sheet_without_a_header_takes_numbers(evaluate):
    assert "--lat 1 --lon 2" in evaluate.error(save(S=[row[1:] for row in ROWS]))
    evaluate("in.xlsx", "--lat", 1, "--lon", 2, "-o", "out.xlsx")
    evaluate.check([row[2] for row in cells("out.xlsx")])


@pytest.mark.parametrize("form", ["renamed", "gzip", "zip", "pipe", "url"])
def test_a_workbook_is_told_by_its_content(evaluate, monkeypatch, form):
    content = Path(save(S=TABLE)).read_bytes()
    points = {"pipe": "-", "url": "memory://workbooks/in"}.get(form, "points.csv")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    if form == "zip":
        with ZipFile(points, "w") as archive:
            archive.write("in.xlsx")
    elif form != "pipe":
        locate(points).write(gzip.compress(content) if form == "gzip" else content)
    evaluate(points, "-o", f"memory://workbooks/{form}.xlsx", "--overwrite")
    written = io.BytesIO(locate(f"memory://workbooks/{form}.xlsx").read())
    evaluate.check([row[3] for row in cells(written)[1:]])


def test_several_sheets_with_points_need_a_choice(evaluate):
    save(North=[HEADER, ROWS[0]], Notes=[["x"]], South=TABLE, Blank=[HEADER])
    assert "Choose with --sheet from 'North', 'South'." in evaluate.error("in.xlsx")
    evaluate.check_output("in.xlsx", "--sheet", "south")
    assert "no sheet 'West'" in evaluate.error("in.xlsx", "--sheet", "West")
    assert "sheet 'Notes': found no latitude" in evaluate.error("in.xlsx", "--sheet", "Notes")
    # A sheet whose columns are in doubt is not passed over.
    save(A=TABLE, B=[["lat", "latitude", "lon"], [1, 2, 3]])
    assert "'A', 'B'" in evaluate.error("in.xlsx")
    save(A=[["y", "x"], *(row[1:] for row in ROWS)], B=[["Notes"]])
    assert "--sheet from 'A', 'B'" in evaluate.error("in.xlsx")
    evaluate.check_output("in.xlsx", "--lat", "y", "--lon", "x")
    Path("in.csv").write_text("lat,lon\n1,2\n")
    assert "Leave out --sheet" in evaluate.error("in.csv", "--sheet", "A")


def test_a_bad_cell_is_placed_and_leaves_no_output(evaluate):
    save(S=[["Title"], [], HEADER, ROWS[0], [], ROWS[1], ["c", 95, 170]])
    assert "in.xlsx, sheet 'S', row 7" in evaluate.error("in.xlsx", "-o", "out.xlsx")
    assert [path.name for path in Path().iterdir()] == ["in.xlsx"]


def test_empty_and_unavailable_cells_give_empty_values(evaluate):
    save(S=[HEADER, ["a", None, 1], ["b", ("=NA()", "#N/A"), 1], ROWS[2]])
    assert "2 rows have an empty coordinate" in evaluate("in.xlsx", "-o", "out.xlsx").err
    evaluate.check([row[3] for row in cells("out.xlsx")[1:]], [np.nan, np.nan, TRUTH[2]])


@pytest.mark.parametrize("stored", [0, ""], ids=["zero", "nothing"])
def test_a_formula_that_was_never_computed_is_no_coordinate(evaluate, stored):
    save(S=[HEADER, *ROWS[:2], ["c", ("=1/8", stored), LON[2]]])
    assert "cell B4: the formula has not been computed" in evaluate.error("in.xlsx")
    save(Notes=[["x"]], S=[HEADER, ["c", ("=1/8", stored), ("=179", stored)]])
    assert "cell B2: the formula" in evaluate.error("in.xlsx")
    save(S=[HEADER, *ROWS[:2], ["c", ("=1/8", 0.125), LON[2]]])
    evaluate.check_output("in.xlsx")
    save(S=[HEADER, *([*row, ("=1+1", stored)] for row in ROWS)])
    assert "cell D2" in evaluate("in.xlsx", "-o", "out.csv").err
    assert evaluate("in.xlsx", "-o", "out.xlsx").err == ""
    assert cells("out.xlsx")[1][3] == "=1+1"


def test_dates_times_and_units_reach_the_reader(evaluate):
    moments = [datetime(2024, 2, 29, 23, 59, 58), datetime(1999, 1, 2), datetime(2001, 3, 4, 5)]
    book = openpyxl.Workbook()
    book.active.append([*HEADER, "alt", "when", "mixed", "on", "at", "span"])
    book.active.append([None, "deg", "deg", "km"])
    for row, moment, mixed in zip(ROWS, moments, [moments[0], "1999-01-02", None], strict=True):
        others = [moment, mixed, date(2020, 1, 2), time(3, 4, 5), timedelta(hours=48.5)]
        book.active.append(["a", *row[1:], 2, *others])
    book.save("in.xlsx")
    table = open_table(locate("in.xlsx"), {"lat": None, "lon": None})
    for name, expected in [("when", moments), ("mixed", [*moments[:2], None])]:
        blocks = table.including(CoordinateRequest({"time": table.names.index(name)})).blocks()
        times = np.concatenate([load().coordinates()["time"] for load in blocks])
        assert times.astype("M8[us]").tolist() == expected
    evaluate("in.xlsx", "-o", "out.parquet", field="potential")
    out = pq.read_table("out.parquet").to_pydict()
    assert [out[x][0] for x in ("on", "at", "span")] == [
        date(2020, 1, 2),
        time(3, 4, 5),
        "48:30:00",
    ]
    evaluate.check(out["potential"], [GM / (RADIUS + 2000)] * 3, "potential")


def test_charts_styles_and_the_values_of_formulas_stay(evaluate, monkeypatch):
    monkeypatch.setattr(xlsx, "_CHUNK_BYTES", 50)
    with xlsxwriter.Workbook("in.xlsx", {"strings_to_formulas": False}) as book:
        sheet, dated = book.add_worksheet("S"), book.add_format({"num_format": "yyyy"})
        sheet.merge_range("A1:H1", "Title", book.add_format())
        sheet.write_row(1, 0, [*HEADER, "twice"], book.add_format({"bold": True}))
        for i, row in enumerate(ROWS, 2):
            sheet.write_row(i, 0, row)
            sheet.write_formula(i, 3, f"=2*B{i + 1}", None, 2 * row[1])
            sheet.write_row(i, 4, [None, None], dated)
        sheet.autofilter("A2:D5")
        sheet.write_comment("A3", "A remark")
        chart = book.add_chart({"type": "line"})
        chart.add_series({"values": "=S!$B$3:$B$5"})
        sheet.insert_chart("J2", chart)
        book.add_worksheet("Sums").write_formula("A1", "=SUM(S!B3:B5)", None, 14.875)
    evaluate("in.xlsx", "-o", "out.xlsx", "--name", "a<b")
    before, after = parts("in.xlsx"), parts("out.xlsx")
    assert [name for name in before if before[name] != after[name]] == ["xl/worksheets/sheet1.xml"]
    sheet = openpyxl.load_workbook("out.xlsx")["S"]
    assert (sheet["E2"].value, sheet["E2"].font.b, sheet["D3"].value) == ("a<b", True, "=2*B3")
    assert (sheet.auto_filter.ref, sheet["F3"].number_format) == ("A2:E5", "yyyy")
    rows = cells("out.xlsx", "S", data_only=True)[2:]
    assert [row[3] for row in rows] == [2 * lat for lat in LAT]
    assert [row[4] for row in rows] == list(map(float, evaluate.columns("in.xlsx")["series"]))


def test_an_excel_table_takes_in_the_values(evaluate):
    with xlsxwriter.Workbook("in.xlsx", {"strings_to_formulas": False}) as book:
        columns = [{"header": name} for name in HEADER]
        book.add_worksheet().add_table("A1:C4", {"data": ROWS, "columns": columns})
    assert "--name" in evaluate.error("in.xlsx", "-o", "out.xlsx", "--name", "ID")
    evaluate("in.xlsx", "-o", "out.xlsx")
    (table,) = openpyxl.load_workbook("out.xlsx").active.tables.values()
    assert (table.ref, table.autoFilter.ref) == ("A1:D4", "A1:D4")
    assert [(x.id, x.name) for x in table.tableColumns] == list(enumerate([*HEADER, "series"], 1))


def test_prefixes_a_wrong_size_and_cells_without_references_are_understood(evaluate):
    def change(xml):
        xml = re.sub(rb' r="\w+"', b"", xml).replace(b'ref="A1:C4"', b'ref="A1:B2"')
        return re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x=")

    rewrite(save(S=TABLE), change)
    evaluate("in.xlsx", "-o", "out.xlsx")
    assert [row[:3] for row in cells("out.xlsx")] == TABLE
    evaluate.check([row[3] for row in cells("out.xlsx")[1:]])


def test_macros_stay_and_need_their_ending(evaluate):
    Path("project.bin").write_bytes(b"macros")
    with xlsxwriter.Workbook("in.xlsm") as book:
        book.add_vba_project("project.bin")
        sheet = book.add_worksheet()
        for i, row in enumerate(TABLE):
            sheet.write_row(i, 0, row[1:])
    assert "End the output in .xlsm" in evaluate.error("in.xlsm", "-o", "out.xlsx")
    evaluate("in.xlsm", "-o", "out.xlsm")
    assert parts("out.xlsm")["xl/vbaProject.bin"] == b"macros"
    assert "End the output in .xlsx" in evaluate.error(save(S=TABLE), "-o", "plain.xlsm")


def test_text_stays_text_and_numbers_become_numbers(evaluate):
    lines = [
        "id;code;lat;lon;serial",
        "007;007;48,250;16,5;1234567890123456789",
        "=1+1;12;-33,5;-70,75;1",
        "#N/A;3;0,125;179;",
    ]
    Path("in.csv").write_text("\n".join(lines).replace("#", '"#').replace("/A", '/A"'))
    evaluate("in.csv", "-o", "out.xlsx")
    sheet = openpyxl.load_workbook("out.xlsx").active
    ids, codes, lat, lon, serials, values = (x[1:] for x in zip(*sheet.values, strict=True))
    assert (ids, codes) == (("007", "=1+1", "#N/A"), ("007", "12", "3"))
    assert {cell.data_type for cell in sheet["A"]} == {"s"}
    assert (list(lat), list(lon), serials) == (LAT, LON, ("1234567890123456789", "1", None))
    assert sheet["C2"].number_format == "0.000"
    assert list(values) == [float(x) for x in evaluate.columns("out.xlsx", "--name", "b")["b"]]


def test_parquet_types_become_cells_without_loss(evaluate):
    row = {
        "lat": 0.1 + 0.2,
        "lon": 5,
        "digits": "12",
        "large": 2**62 + 1,
        "flag": False,
        "utc": datetime(2020, 1, 2, 3, tzinfo=UTC),
        "fine": datetime(2020, 1, 2, 3, 4, 5, 6),
        "old": date(1850, 1, 2),
        "price": Decimal("1.50"),
    }
    pq.write_table(pa.Table.from_pylist([row]), "in.parquet")
    evaluate("in.parquet", "-o", "out.xlsx")
    as_text = {name: str(row[name]) for name in ("large", "fine", "old")}
    expected = row | as_text | {"utc": datetime(2020, 1, 2, 3)}
    assert cells("out.xlsx")[1][:-1] == list(expected.values())


@pytest.mark.parametrize(
    ("extra", "cause"),
    [([[1]], "a workbook cannot"), (["a\x01"], "control"), (["a" * 40_000], "32,767")],
)
def test_what_no_cell_can_hold_is_refused(evaluate, extra, cause):
    pq.write_table(pa.table({"lat": [1], "lon": [2], "extra": extra}), "in.parquet")
    assert cause in evaluate.error("in.parquet", "-o", "out.xlsx")
    evaluate("in.parquet", "-o", "out.parquet")
    assert pq.read_table("out.parquet")["extra"].to_pylist() == extra


def test_more_rows_than_a_sheet_holds_are_refused(evaluate, monkeypatch):
    # The latitudes are bad, so the message shows that no row was evaluated.
    column = np.full(1 << 20, 99, np.int8)
    pq.write_table(pa.table({"lat": column, "lon": column}), "in.parquet")
    assert "1,048,575 rows" in evaluate.error("in.parquet", "-o", "out.xlsx")
    monkeypatch.setattr(workbook_output, "MAX_ROWS", 3)
    Path("in.csv").write_text("lat,lon\n" + "1,2\n" * 3)
    assert "End the output in .csv" in evaluate.error("in.csv", "-o", "out.xlsx")
    assert not Path("out.xlsx").exists()
    evaluate("in.csv", "-o", "out.csv")


def old_xls():
    import xlwt

    book = xlwt.Workbook()
    sheet = book.add_sheet("S")
    for i, row in enumerate(TABLE):
        for j, cell in enumerate([*row, i or "n"]):
            sheet.write(i + 1, j, cell)
    book.save("old")


def open_document():
    import pandas as pd

    table = pd.DataFrame(ROWS, columns=HEADER).assign(id=["007", "b", "c"], n=[1, 2, 3])
    table.to_excel("old.ods", sheet_name="S", index=False, startrow=1)
    Path("old.ods").rename("old")


@pytest.mark.parametrize("write", [old_xls, open_document])
def test_other_kinds_of_workbook_are_read(evaluate, write):
    write()
    columns = evaluate.columns("old")
    assert (columns["id"][0], columns["n"]) == ("007", ["1", "2", "3"])
    assert "cannot write this format" in evaluate.error("old", "-o", "out.xls")
    assert "only the table in 'S'" in evaluate("old", "-o", "out.xlsx").err
    evaluate.check([row[4] for row in cells("out.xlsx", "S")[1:]])


def test_a_pattern_joins_workbooks(evaluate):
    save("a1.xlsx", S=TABLE[:3])
    save("a2.xlsx", S=[HEADER, [5, *ROWS[2][1:]]])
    evaluate.check_output("a*.xlsx")


def test_damage_and_a_missing_library_are_explained(evaluate, monkeypatch):
    rewrite(save("bad.xlsx", S=TABLE), lambda xml: xml[:-200])
    Path("locked.xlsx").write_bytes(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600))
    for name in "bad.xlsx", "locked.xlsx":
        assert f"{name} cannot be read as a workbook" in evaluate.error(name)
    assert "two columns named 'a'" in evaluate.error(
        save(S=[[*HEADER, "a", "a"], *ROWS]), "-o", "out.parquet"
    )
    evaluate("in.xlsx", "-o", "out.csv")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert re.search('pip install .*"openpyxl', evaluate.error("in.xlsx"))
