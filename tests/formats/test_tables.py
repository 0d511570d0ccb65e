import csv
import io
import time

import pytest

from ipresolve import FormatError
from ipresolve.formats import tables
from ipresolve.formats.tables import as_csv, read_samples

NAMES = ["x[1,é]", "p"]


def fault(heading):
    return "" if heading in NAMES else f"no name is {heading!r}"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "s.csv").write_bytes(text.encode(encoding))
    return read_samples(tmp_path / "s.csv", NAMES.__contains__, fault)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        '"x[1,é]",p\n1.5,1200\n-0.25,3e2\n',
        "x[1,é], p\r1.5, 1200\r-.25, 3E+02",
        "Feeds; March\r\n\r\nx[1,é];p;\r\n1,5;1.200;\r\n;;\r\n-0,25;300,0;\r\n",
        "sep=;\nx[1,é];p\n1.5;1 200\n-0.25;300\n",
        '"x[1,é]",p\n"1,5",1200\n"-0,25",300\n',
        ',"x[1,é]",p\n0,1.5,"1,200"\n1,-0.25,300\n',
        "x[1,é]\tp\n'1,5\t1200\n# a note\n-0,25\t300\n",
        "p,3\np\nMarch\nx[1,é],p\n1.5,1200\n-0.25,300\n",
        "Try x, p, and so on:\nlike so\n```csv\nx[1,é],p\n1.5,1200\n-0.25,300\n```\nThat is all.\n",
    ],
)
def test_as_spreadsheets_save_it(text, encoding, tmp_path):
    names, values, texts = read(tmp_path, text, encoding)
    assert names == NAMES and not texts and values.tolist() == [[1.5, 1200], [-0.25, 300]]


def test_one_column_with_decimal_commas(tmp_path):
    assert read(tmp_path, "p\n1,5\n2\n")[1].tolist() == [[1.5], [2]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no line names"),
        ("a,b\n1,2\n", "the first is 'a,b'"),
        ("p,q\n1,2\n", "line 1: no name is 'q'"),
        ("p,q\n1,2\n2,n/a\n3,#DIV/0!\n4,\n", "no name is 'q'"),
        ("p;q\n1;2,5\n2;3 %\n3;oops\n", "no name is 'q'"),
        ("```\np\n1\n```\n```\np\n2\n```\n", "line 5: a second fenced block"),
        ("p\n", "no samples"),
        ("p;x[1,é]\n1;\n", r"line 2: x\[1,é\] has no value"),
        ("p\n1\nhigh\n", "line 3: p is 'high'"),
        ("p\nnan\n", "no number"),
        ("p\n#DIV/0!\n1\n", "line 2: p is '#DIV/0!'"),
        ("p;x[1,é]\n1.200;2\n", "decimal or for thousands"),
        ("p;x[1,é]\n1.5;2,5\n", "'2,5', which is no number"),
        ("p,x[1,é]\n1,5,2\n", "more values"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_the_cause_is_named(text, cause, tmp_path):
    with pytest.raises(FormatError, match=cause):
        read(tmp_path, text)


def test_columns_of_text_are_kept(tmp_path):
    text = "case;p;note;spare\np;1,5;\"1.5\r2\";\n7;2;'=a\n'tis;3\n"
    _, values, texts = read(tmp_path, text)
    assert values.tolist() == [[1.5], [2], [3]]
    assert dict(texts) == {
        "case": ["p", "7", "'tis"],
        "note": ["1.5\r2", "=a", ""],
        "spare": ["", "", ""],
    }


@pytest.mark.parametrize(
    "text",
    [
        "p\n" + "1" * 100_000 + "x\n",
        "p\n" + "1" * 200_000,
        "p\n1" + ",000" * 25_000 + "x\n",
        "p,q\nx,1\nx,1\nx," + "1" * 100_000 + "x\n",
        "[," * 50_000,
        "," * 20_000 + "p\n" + "1\n" * 20_000,
    ],
    ids=["digits", "beyond the limit", "groups", "no input", "brackets", "wide and long"],
)
def test_a_refusal_is_quick_and_short(text, tmp_path):
    began = time.process_time()
    with pytest.raises(FormatError) as raised:
        read(tmp_path, text)
    assert time.process_time() - began < 2 and len(str(raised.value)) < 400


@pytest.mark.parametrize(("limit", "unit"), [("MOST_BYTES", "bytes"), ("MOST_CELLS", "cells")])
def test_a_table_has_limits(limit, unit, tmp_path, monkeypatch):
    monkeypatch.setattr(tables, limit, 5)
    with pytest.raises(FormatError, match=f"limit of 5 {unit}"):
        read(tmp_path, "p,case\n1,a\n2,b\n3,c\n")


@pytest.mark.parametrize("mark", ["\r", "\n", "\r\n", ",", ";", "\t", '"', "\u2028"])
def test_a_name_keeps_to_its_cell(mark):
    written = as_csv([f"a{mark}=1", "b"], [[1, 2]])
    rows = list(csv.reader(io.StringIO(written, newline="")))
    assert rows == [[f"a{mark}=1", "b"], ["1", "2"]] and written.startswith('"')


def test_names_stay_text():
    written = as_csv(["=1+1", "@a", "1e3", "mar1", "x[1,2]", "flow"], [[-1.5, float("nan")]])
    assert written == "'=1+1,'@a,'1e3,'mar1,\"x[1,2]\",flow\n-1.5,\n"
