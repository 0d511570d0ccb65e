import pytest

from ipresolve import FormatError
from ipresolve.formats.tables import as_csv, read_samples

NAMES = ["x[1,é]", "p"]


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "s.csv").write_bytes(text.encode(encoding))
    return read_samples(tmp_path / "s.csv", NAMES.__contains__)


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
        "'x[1,é]\tp\n1,5\t1200\n# a note\n-0,25\t300\n",
    ],
)
def test_as_spreadsheets_save_it(text, encoding, tmp_path):
    names, values = read(tmp_path, text, encoding)
    assert names == NAMES and values.tolist() == [[1.5, 1200], [-0.25, 300]]


def test_one_column_with_decimal_commas(tmp_path):
    assert read(tmp_path, "p\n1,5\n2\n")[1].tolist() == [[1.5], [2]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no line names"),
        ("a,b\n1,2\n", "the first is 'a,b'"),
        ("p,q\n1,2\n", "line 1: the model has no variable or parameter 'q'"),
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


def test_names_stay_text():
    written = as_csv(["=1+1", "@a", "1e3", "mar1", "x[1,2]", "flow"], [[-1.5, float("nan")]])
    assert written == "'=1+1,'@a,'1e3,'mar1,\"x[1,2]\",flow\n-1.5,\n"
