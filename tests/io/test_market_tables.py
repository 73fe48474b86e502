"""The columns price, rival, min_price and max_price."""

import csv
import io
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from reference import ROOT

import pyomo_gev as gev

pytestmark = pytest.mark.filterwarnings("error::pyomo_gev.GevWarning")

CLEAN = """product,a,b,cost,price,rival,min_price,max_price
A,2,0.5,1.2,2.25,no,1.8,2.4
Theirs,1,0.5,,1.9,yes,,
B,3,0.5,1.5,,no,,3.5
Other,0,0.5,,1.25 to 1.75,yes,,
"""
MEANT = {
    "products": ("A", "B"),
    "costs": {"A": 1.2, "B": 1.5},
    "rivals": {"Theirs": 1.9, "Other": (1.25, 1.75)},
    "current_prices": {"A": 2.25},
    "price_bounds": {"A": (1.8, 2.4), "B": (None, 3.5)},
}
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SEGMENTS = """product,segment,share,a,b,rival,price,max_price
A,young,0.5,2,1,,2.25,3
R,young,0.5,1,1,x,1.9,
A,old,0.5,3,1,,2.25,
R,old,0.5,2,1,,,
"""


def read(data, **options):
    Path("t.csv").write_text(data, "utf-8")
    return gev.read_table("t.csv", **options)


def held(problem):
    return {key: getattr(problem, key) for key in MEANT}


MARKS = (
    "yes/no Yes/ Y/N TRUE/FALSE True/False x/ X/- 1/0 1/ 1.0/0.0 ✓/ ✔️/ rival/own WAHR/FALSCH VRAI/FAUX ja/nein "
    "VERDADERO/FALSO VERO/FALSO WAAR/ONWAAR ИСТИНА/ЛОЖЬ DOĞRU/YANLIŞ PRAWDA/FAŁSZ sí/no 'TRUE/'FALSE"
)


@pytest.mark.parametrize("pair", MARKS.split())
def test_ways_to_mark_a_rival(pair):
    yes, no = pair.split("/")
    assert held(read(CLEAN.replace(",yes,", f",{yes},").replace(",no,", f",{no},"))) == MEANT


@pytest.mark.parametrize(
    "typed",
    ["1.25-1.75", "1.25 - 1.75", "1.25–1.75", "1.25..1.75", "$1.25-$1.75", "1.25 TO 1.75 USD", "125e-2-175e-2"]
    + ['"[1.25, 1.75]"', '"(1.25,1.75)"', "[1.25; 1.75]"],
)
def test_ways_to_write_a_range(typed):
    assert held(read(CLEAN.replace("1.25 to 1.75", typed))) == MEANT


VARIANTS = {
    "semicolons": EUROPEAN,
    "a range with decimal commas": EUROPEAN.replace("1,25 to 1,75", "[1,25, 1,75]"),
    "a range in the bounds": CLEAN.replace("1.25 to 1.75,yes,,", ",yes,1.25,1.75"),
    "currency signs": CLEAN.replace("2.25,no,1.8,2.4", "$2.25,no,US$ 1.8,2.4 $").replace("1.9", "USD 1.9"),
    "euros": EUROPEAN.replace("2,25;no;1,8;2,4", "2,25\xa0€;no;1,8 EUR;€2,4"),
    "placeholders": CLEAN.replace(",,1.9,yes,,", ",n/a,1.9,yes,-,–").replace(",,no,,", ",N/A,no,none,"),
    "open ends": CLEAN.replace("no,,3.5", "no,-inf,3.5").replace("1.9,yes,,", "1.9,yes,,No limit"),
    "a rival with a cost": CLEAN.replace(",,1.9", ",0.9,1.9"),
    "short rows": CLEAN.replace("yes,,", "yes"),
    "headings": CLEAN.replace("price,rival,min_price,max_price", "Today's price,Competitor?,Min. Price,Price cap"),
    "units": CLEAN.replace("cost,price,rival,min_price", "Cost ($),Price [USD],Rival (Y/N),minimum price in $"),
    "columns in any order": "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.splitlines()),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_tables_as_people_type_them(variant):
    assert VARIANTS[variant] != CLEAN and held(read(VARIANTS[variant])) == MEANT


def test_workbooks_and_dataframes():
    frame = pd.read_csv(io.StringIO(CLEAN)).assign(rival=[False, True, False, True])
    frame.to_excel("t.xlsx", index=False)
    assert openpyxl.load_workbook("t.xlsx").active["F3"].value is True
    assert held(gev.read_table("t.xlsx")) == MEANT
    for rival in (frame["rival"], frame["rival"].astype("boolean"), [np.nan, 1, np.nan, 1], [0, 1, 0, 1]):
        for pair in ((1.25, 1.75), [1.25, 1.75], pd.Interval(1.25, 1.75)):
            changed = frame.assign(rival=rival, price=[2.25, 1.9, None, pair], max_price=[2.4, np.inf, 3.5, np.nan])
            assert held(gev.read_table(changed)) == MEANT


def test_the_sample_table_is_the_sample_file(case):
    table, file = gev.read_table(ROOT / "models/tuna-rivals.csv"), case("tuna-one-brand")
    assert (table.costs, table.current_prices, table.nominal.a) == (file.costs, file.current_prices, file.nominal.a)
    assert table.rivals == file.rivals | {"HH Chunk Lite 6.5 oz": (0.69, 0.79)}


def test_what_a_table_cannot_hold_goes_by_keyword():
    rule = gev.PriceRule("ladder", weights={"B": 1, "A": -1}, min=0.3)
    problem = read(CLEAN, no_purchase=False, markups="partition", rules=[rule])
    assert (problem.no_purchase, problem.markups, problem.rules) == (False, "partition", (rule,))
    assert (read(CLEAN).no_purchase, read(CLEAN).markups) == (True, "product")


def test_segments_state_a_products_values_once_or_alike():
    problem = read(SEGMENTS, radius=0.1)
    assert (problem.rivals, problem.current_prices, problem.price_bounds) == ({"R": 1.9}, {"A": 2.25}, {"A": (None, 3)})
    for new, message in (("2,1,no,,", "row 5, column 'rival'.*row 3"), ("2,1,,2,", "row 5, column 'price'.*row 3")):
        with pytest.raises(gev.InputError, match=message):
            read(SEGMENTS.replace("2,1,,,", new), radius=0.1)
    with pytest.warns(gev.GevWarning, match="'A' is not used.*row 4, column 'price' has 2.5, but row 2"):
        assert read(SEGMENTS.replace("3,1,,2.25", "3,1,,2.5"), radius=0.1).current_prices == {}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1.9,yes", ",yes", "row 3: the rival 'Theirs' has no price"),
        ("1.9,yes", "cheap,yes", "row 3, column 'price' is 'cheap'"),
        ("1.9,yes", '"1,9",yes', "decimal point.*row 3, column 'price'.*decimal comma"),
        ("1.9,yes", "1.9,maybe", "row 3, column 'rival' is 'maybe'; write yes or no"),
        ("1.9,yes", "1.9,2", "row 3, column 'rival' is '2'"),
        ("1.9,yes,,\nB,3,0.5,1.5,,no", "1.9,✓,,\nB,3,0.5,1.5,,x", "row 4, column 'rival' has an x.*yes or no"),
        ("1.9,yes,,", "1.9,yes,1.5,", "row 3: the rival 'Theirs' has only one of min_price and max_price"),
        ("1.9,yes,,", "1.9,yes,2,3", "row 3: the rival 'Theirs' has the price 1.9, but.*2 to 3"),
        ("1.25 to 1.75", "1.75 to 1.25", "row 5, column 'price'.*from low to high"),
        ("1.25 to 1.75", "1.25 to", "row 5, column 'price' is '1.25 to'"),
        ("1.8,2.4", "2.4,1.8", "row 2: the bounds of product 'A' cross"),
        ("1.8,2.4", "1.8,#N/A", "row 2, column 'max_price' is '#N/A'"),
        ("1.8,2.4", "1.8,10%", "row 2, column 'max_price' is '10%'"),
        ("0.5,1.5,", "0.5,,", "row 4, column 'cost' is empty"),
        ("0.5,1.5,", "0.5,-,", "row 4, column 'cost' is '-'"),
        ("rival,", "ours,", "the heading 'ours' is unknown"),
        ("max_price", "max price (cents)", "unknown.*Did you mean 'max_price'"),
        ("min_price", "Current price", "the heading 'Current price' is unknown"),
        (CLEAN, "product,a,b,rival,price\nx,1,1,yes,1\n", "every product is a rival"),
        (CLEAN, "product,a,b,rival\nx,1,1,no\ny,1,1,yes\n", "row 3: the rival 'y' has no price"),
    ],
)
def test_errors_give_the_row_and_the_item(old, new, message):
    assert old in CLEAN
    with pytest.raises(gev.InputError, match=f"t.csv: .*{message}"):
        read(CLEAN.replace(old, new))


def test_what_is_probably_a_mistake_warns():
    with pytest.warns(gev.GevWarning, match="'Theirs' has a price and also.*whole range"):
        assert read(CLEAN.replace("1.9,yes,,", "1.9,yes,1.7,2.1")).rivals["Theirs"] == (1.7, 2.1)
    with pytest.warns(gev.GevWarning, match="max_price of 'B' is 0"):
        read(CLEAN.replace("3.5", "0"))


@pytest.mark.parametrize(
    ("junk", "kept"),
    [("ask", {"y": 3}), ("2 to 3", {"y": 3}), ("#REF!", {"y": 3}), ("1e999", {"y": 3})]
    + [('"2,5"', {}), ('"1.234,5"', {}), ('"1,234"', {})],
)
@pytest.mark.parametrize("cost", ["1.25", "1.250"])
def test_a_table_opens_whatever_its_prices_of_today(junk, kept, cost):
    with pytest.warns(gev.GevWarning, match="t.csv: today's price.*not used.*column 'price'"):
        problem = read(f"product,a,b,cost,price\nx,2,1,{cost},{junk}\ny,3,1,2,3\n")
    assert (problem.costs, problem.current_prices, problem.markups) == ({"x": 1.25, "y": 2}, kept, "partition")


def test_columns_that_were_ignored_stay_ignored():
    data = "product,a,b,price,current price,rival,Competitor\nx,2,1,3,junk,Acme,Acme\nTotal,2,1,3,junk,Acme,Acme\n"
    problem = read(data, ignore=["Current price", "rival", "competitor"])
    assert (problem.current_prices, problem.rivals) == ({"x": 3, "Total": 3}, {})
    assert read(data.replace(",3,", ",junk,"), ignore=["price", "current price", "rival", "competitor"]).products
    assert read("product,a,b,competitor\nx,2,1,Acme\n", ignore="competitor").products == ("x",)


@pytest.mark.parametrize("rivals", ["", "Theirs,1.9\nOther,1.5\n", "Theirs,\nOther,-\n", "Other,1.25-1.75\n"])
def test_price_lists_may_list_the_rivals(rivals):
    Path("p.csv").write_text(f"Product,Price\nB,3\n{rivals}A,$2\n")
    assert list(gev.read_prices("p.csv", read(CLEAN)).items()) == [("A", 2), ("B", 3)]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,2\nB,3\nTheirs,2", "'Theirs' is a rival"),
        ("A,2\nB,3\nOther,1.25 to 2", "'Other' is a rival"),
        ("A,2\nTheirs,1.9", "no value for product 'B'"),
        ("A,2\nB,", "row 3, column 'price' is empty"),
        ("A,2\nB,2 to 3", "row 3, column 'price' is '2 to 3'"),
        ("A,2\nB,3\nTheir,1.9", "Did you mean 'Theirs'"),
    ],
)
def test_a_price_list_is_strict(rows, message):
    Path("p.csv").write_text(f"product,price\n{rows}\n")
    with pytest.raises(gev.InputError, match=f"p.csv: .*{message}"):
        gev.read_prices("p.csv", read(CLEAN))


def test_an_export_has_blanks_for_what_is_not_known_and_reads_back():
    problem = read("product,a,b,cost,price\nx,2,1,1,2.5\ny,3,1,2,\n")
    gev.write_csv(solution := gev.solve(problem), "out.csv")
    with open("out.csv", encoding="utf-8-sig", newline="") as file:
        x, y = csv.DictReader(file)
    assert (x["current_price"], y["current_price"], y["change"]) == ("2.5", "", "")
    assert float(x["change"]) == solution.prices["x"] - 2.5
    assert gev.read_prices("out.csv", problem) == solution.prices
