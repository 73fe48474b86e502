import csv
import datetime
import io
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from reference import EXPECTED, ROOT

import pyomo_gev as gev

CLEAN = "product,partition,nest,mu,cost,a,b\n007,m,k,1.5,1.25,3,0.5\nNA,m,k,1.5,2,3.5,0.5\nCafé,n,,,0.5,-1.5,1.25\n"
PROBLEM = gev.PricingProblem(
    gev.nested({"k": ["007", "NA"]}, mu=1.5, alone=["Café"]),
    costs={"007": 1.25, "NA": 2, "Café": 0.5},
    partitions={"m": ["007", "NA"], "n": ["Café"]},
    uncertainty=gev.Fixed({"007": 3, "NA": 3.5, "Café": -1.5}, {"m": 0.5, "n": 1.25}),
)
PRICES = gev.solve(PROBLEM).prices
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def read(data, **options):
    Path("t.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return gev.read_table("t.csv", **options)


VARIANTS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "excel unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "old mac": CLEAN.replace("\n", "\r"),
    "semicolons": EUROPEAN,
    "sep line": "sep=;\n" + EUROPEAN,
    "headers": CLEAN.replace("product,partition", " Product Name ,PARTITION").replace("cost", "Unit cost"),
    "title and blanks": "Price list, spring\n\n" + CLEAN.replace("\nNA", "\n,,,,,,\n\nNA") + "\n\n",
    "padding": CLEAN.replace(",", " , ").replace("\n", ",,\n"),
    "quoted decimal commas": "".join('"' + line.replace(";", '","') + '"\n' for line in EUROPEAN.splitlines()),
    "typed numbers": CLEAN.replace("1.25,3", "$1.25,+3").replace("-1.5", "\u22121.5e0"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "notes": CLEAN.replace(",b\n", ",b,Notes\n").replace(",1.25\n", ",1.25,new\n"),
    "long notes": CLEAN.replace(",b\n", ",b,Notes\n").replace(
        ",1.25\n", ',1.25,"new, in red,\nor blue,\nsince 2020"\n'
    ),
    "title that names columns": "Product, cost, and demand\n" + CLEAN,
    "the same with semicolons": "Product, cost, and demand\n" + EUROPEAN,
    "stated once": CLEAN.replace("NA,m,k,1.5,2,3.5,0.5", "NA,m,k,,2,3.5,"),
    "pandas index": "".join(f"{k - 1 if k else ''},{line}\n" for k, line in enumerate(CLEAN.splitlines())),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_files_as_people_save_them(variant):
    assert gev.solve(read(VARIANTS[variant])).prices == PRICES


def test_what_is_ambiguous_is_asked():
    with pytest.raises(gev.InputError, match="line 4.*code page"):
        read(CLEAN.encode("cp1252"))
    assert gev.solve(read(CLEAN.encode("cp1252"), encoding="cp1252")).prices == PRICES
    doubtful = "product;cost;a;b\nx;1.234;3;1\n"
    with pytest.raises(gev.InputError, match="row 2, column 'cost' has '1.234'.*decimal"):
        read(doubtful)
    assert [read(doubtful, decimal=mark).costs["x"] for mark in ".,"] == [1.234, 1234]
    assert read(doubtful + "y;1.234,5;0,5;1\n").costs == {"x": 1234, "y": 1234.5}
    with pytest.raises(gev.InputError, match="decimal"):
        read('product,cost,a,b\nx,"1,234",3,1\n')


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cost", "cots", "row 1, column 5.*Did you mean 'cost'.*ignore"),
        ("cost", "a", "'a' is a duplicate"),
        ("NA,", "007,", "row 3, column 'product'.*duplicate of row 2"),
        ("1.5,2,", "1.5,,", "row 3, column 'cost' is empty"),
        ("1.5,2,", "1.5,n/a,", "row 3, column 'cost' is 'n/a'"),
        ("1.5,2,", '1.5,"2,5",', "decimal point.*row 3, column 'cost'.*decimal comma"),
        ("1.5,2,", "1.5,2,5,", "row 3 has more cells"),
        ("3.5,0.5", "3.5,0.6", "row 3, column 'b'.*row 2.*different partitions"),
        ("-1.5,1.25", "-1.5,-1.25", "row 4, column 'b'.*price coefficient"),
        ("k,1.5", "k,0.5", "row 2, column 'mu'.*logsum.*2"),
        ("n,,,", "n,,2,", "row 4, column 'mu'.*no nest"),
        ("NA,m,k", "NA,m,K", "row 3, column 'nest' has 'K', but row 2 has 'k'"),
        ("007", '"007', "quote"),
        ("007,m,k,1.5,1.25,3,0.5\nNA", '"007,m,k,1.5,1.25,3,0.5\nNA"', "row 2: a quote"),
        ("1.5,2,3.5,0.5", "1.5,3.5,0.5", "row 3 ends before the column 'b'"),
        (",1.25\n", ",1.25\nTotal,n,,,3.75,5,\n", "row 5, column 'cost': 'Total' seems to sum up"),
        (",1.25\n", ",1.25\nAverage,n,,,1.25,1.67,\n", "row 5, column 'cost': 'Average' seems to sum up"),
        (CLEAN, "just,some\nother,file\n", "no header"),
    ],
)
def test_errors_give_row_and_column(old, new, message):
    with pytest.raises(gev.InputError, match=f"t.csv: .*{message}"):
        read(CLEAN.replace(old, new))


def test_ignored_columns_and_intervals():
    problem = read("product,A low,a_high,b,notes\nx,2,3,1,hello\n", ignore=["Notes"])
    assert gev.solve(problem).worst_case.a == pytest.approx({"x": 2})


def test_what_only_looks_suspect():
    assert "Total" in read(CLEAN.replace("Café", "Total")).products
    assert read("product,a,b,nest,mu\nx,1,1\ny,1,1,k,2\n").products == ("x", "y")
    Path("p.csv").write_text("Product, price, and more\nproduct,price\n007,1\nNA,2\nCafé,3\n", encoding="utf-8")
    assert gev.read_prices("p.csv", PROBLEM) == {"007": 1, "NA": 2, "Café": 3}


def test_a_stray_quote_in_a_note_does_not_swallow_a_product():
    with pytest.raises(gev.InputError, match="row 2: a quote"):
        read('product,a,b,notes\nx,1,1,"new\ny,2,1,size 5"\n')


def test_segments():
    path = ROOT / "models/tuna-periods.csv"
    for source in (
        path,
        pd.read_csv(path),
        pd.read_csv(path).sample(frac=1, random_state=0).set_index(["product", "segment"]),
    ):
        solution = gev.solve(gev.read_table(source, radius=0.15, per_partition=True))
        assert solution.profit == pytest.approx(EXPECTED["tuna-periods"]["profit"], rel=1e-6)
    data = path.read_text()
    assert read(data.replace(",0.25,", ",25%,"), radius=0).uncertainty[0].shares == (0.25,) * 4
    for changed, options, message in (
        (data, {}, "needs a radius"),
        (data.replace("period 1,0.25", "period 1,0.35"), {"radius": 0}, "'share'.*sum to 1.1"),
        (data.rsplit("\n", 2)[0], {"radius": 0}, "'period 4' has no row for product 'HH Chunk"),
    ):
        with pytest.raises(gev.InputError, match=message):
            read(changed, **options)


def test_dataframes():
    frame = pd.read_csv(io.StringIO(CLEAN), dtype={"product": str}, keep_default_na=False)
    assert gev.solve(gev.read_table(frame)).prices == PRICES
    assert gev.solve(gev.read_table(frame.set_index("product").rename_axis(None))).prices == PRICES
    with pytest.raises(gev.InputError, match="row 1, column 'product' is empty.*NA"):
        gev.read_table(pd.read_csv(io.StringIO(CLEAN)))


def workbook():
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    page = book.create_sheet("Prices")
    for row in (
        ["Spring list"],
        [],
        ["Product", "Partition", "Nest", "Mu", "Cost", "A", "B"],
        [7, "m", "k", 1.5, 1.25, 3, 0.5],
        [],
        ["NA", "m", "k", 1.5, "2", 3.5, 0.5],
        ["Café", "n", None, None, 0.5, -1.5, 1.25],
    ):
        page.append(row)
    page["A4"].number_format = "000"
    return book, page


def test_workbooks():
    book, page = workbook()
    book.save("t.xlsx")
    assert gev.solve(gev.read_table("t.xlsx")).prices == PRICES
    book.copy_worksheet(page)["A6"] = datetime.date(2020, 3, 1)
    book.save("t.xlsx")
    assert gev.solve(gev.read_table("t.xlsx", sheet="Prices")).prices == PRICES
    for sheet, message in (
        (None, "choose one with sheet"),
        ("Prices Copy", "row 6, column 'product' is the date"),
    ):
        with pytest.raises(gev.InputError, match=message):
            gev.read_table("t.xlsx", sheet=sheet)


def test_merged_cells_hold_for_every_row_that_they_cover():
    book, page = workbook()
    for cells in ("A1:G1", "B4:B6", "C4:C6", "D4:D6"):
        page.merge_cells(cells)
    book.save("t.xlsx")
    assert gev.solve(gev.read_table("t.xlsx")).prices == PRICES


def test_formulas_without_a_value_are_not_blanks():
    book, page = workbook()
    page["H3"], page["H4"] = "Notes", "=1+1"
    book.save("t.xlsx")
    assert gev.solve(gev.read_table("t.xlsx")).prices == PRICES
    page["C6"] = "=C4"
    book.save("t.xlsx")
    with pytest.raises(gev.InputError, match="row 6, column 'nest' is a formula"):
        gev.read_table("t.xlsx")


def test_broken_and_inflated_workbooks():
    with pytest.raises(gev.InputError, match="not a readable .xlsx"):
        read(b"PK\x03\x04 cut short")
    with (
        zipfile.ZipFile("big.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("sheet", "w") as part,
    ):
        for _ in range(257):
            part.write(bytes(2**20))
    with pytest.raises(gev.InputError, match="unpacks to more than 256 MB"):
        gev.read_table("big.xlsx")


def test_exported_names_stay_text_and_read_back():
    risky, plain = (
        ["=1+1", "+x", "-x", "@SUM(A1)", "007", "1e5", "3/4", "Mar-5", "TRUE", "'quoted"],
        ["NA", "7 Up", 'a,"b"', "Café"],
    )
    problem = gev.PricingProblem(
        gev.multinomial(risky + plain),
        costs=dict.fromkeys(risky + plain, -9),
        uncertainty=gev.Fixed(dict.fromkeys(risky + plain, -9), {"all": 1}),
    )
    gev.write_csv(solution := gev.solve(problem), "out.csv")
    with open("out.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["product"] for row in rows] == [f"'{name}" for name in risky] + plain
    assert float(rows[0]["price"]) == solution.prices["=1+1"] < 0
    assert gev.read_prices("out.csv", problem) == solution.prices
