import codecs
import gzip
import io
import math

import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ipresolve
from ipresolve.command.main import main
from ipresolve.runtime import files
from tests.formats.nl import samples
from tests.formats.nl.samples import TEXT, save


def printed(path):
    stream = io.StringIO()
    ipresolve.read_nl(path).pprint(stream)
    return stream.getvalue()


def test_every_segment_is_read(tmp_path):
    m = ipresolve.read_nl(save(tmp_path))
    assert list(m.x) == samples.COLUMNS and [*m.c, *m.objective] == samples.ROWS
    a, b, z, on = m.x.values()
    assert [v.bounds for v in m.x.values()] == [(0, 4), (None, 2), (None, None), (0, 1)]
    assert [v.value for v in m.x.values()] == [0.5, 1 / 3, None, None] and on.is_binary()
    assert [(c.lb, c.ub) for c in m.c.values()] == [(-1, 9), (0, None), (1, 1)]
    z.value, on.value, shared = 3, 1, 1 + math.exp(1 / 3)
    assert [c() for c in m.c.values()] == pytest.approx([shared + 0.6, 1 / 3, -5.5])
    gain, spare = m.objective.values()
    assert (gain(), spare()) == pytest.approx((5 - shared + 0.125 / 3, 2))
    assert (gain.sense, gain.active, spare.active) == (pyo.maximize, True, False)
    assert (m.scaling_factor[b], m.sstatus[m.c["tie"]], m.dual[m.c["first"]]) == (0.25, -7, 1.5)
    assert a not in m.scaling_factor and len(m.defined) == 1


@pytest.mark.parametrize(
    "form",
    [
        {"data": samples.binary("<")},
        {"data": samples.binary(">")},
        {"data": TEXT.replace(b"\nC", b"\t# comment\n\n# a whole line\nC")},
        {"change": gzip.compress, "ending": ".gz"},
        {"change": lambda data: data.replace(b"\n", b"\r\n")},
        {"change": lambda data: data.replace(b"\n", b"\r")},
        {"change": lambda data: data.replace(b"\n", b" \t\n") + b"\n\n"},
        {"change": lambda data: codecs.BOM_UTF8 + data},
        {"change": lambda data: data.decode().encode("utf-16")},
        {"change": lambda data: data.decode().encode("cp1252")},
        {"stub": "mon modèle v1.2"},
    ],
)
def test_files_as_people_have_them_give_the_same_model(tmp_path, form):
    (tmp_path / "other").mkdir()
    path, clean = save(tmp_path / "other", **form), printed(save(tmp_path))
    assert printed(path) == printed(path.parent / form.get("stub", "m")) == clean


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("o4 v0 v1", math.fmod(-2.75, 1.5)),
        ("o6 v1 v0", 4.25),
        ("o48 v1 v0", math.atan2(1.5, -2.75)),
        ("o48 v0 v1", math.atan2(-2.75, 1.5)),
        ("o55 v0 v1", -1),
        ("o57 v0 n1", -2.8),
        ("o58 v0 n1", -2.7),
        ("o12 5 v0 s1 l2 v1 n0", 2),
        ("o11 1 v1", 1.5),
        ("o35 o21 o29 v1 v0 o28 v1 n1.5 v0 n7", -2.75),
        ("o35 o20 o34 o30 v1 v0 o22 v1 v0 v0 n7", 7),
        ("o35 o70 3 o22 v0 n0 o22 v0 n1 o71 3 n0 n0 o24 v1 n1.5 v1 n7", 1.5),
    ],
)
def test_operators_beyond_pyomos_are_evaluated_and_written_back(tmp_path, expression, value):
    (tmp_path / "m.nl").write_bytes(samples.with_objective(expression))
    assert main([str(tmp_path / "m"), "-o", str(tmp_path / "out.nl")]) == 0
    for stub in ("m", "out"):
        m = ipresolve.read_nl(tmp_path / stub)
        for key, variable in m.x.items():
            variable.value = (-2.75, 1.5)[int(str(key)[-1])]
        assert next(iter(m.objective.values()))() == pytest.approx(value)


def test_nesting_has_no_limit(tmp_path):
    (tmp_path / "m.nl").write_bytes(samples.with_objective("o41 " * 200_000 + "v0"))
    assert main([str(tmp_path / "m"), "-o", str(tmp_path / "out.nl")]) == 0
    assert (tmp_path / "out.nl").read_text().count("o41") == 200_000


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"g3", b"%PDF", "line 1: this is not a .nl file"),
        (b" 4 3 2 1 1", b" 4 3 2 1 1 1", "line 2: logical"),
        (b" 4 3 2 1 1", b" 99999999999 3 2", "line 2: the header claims more"),
        (b" 4 3 2 1 1", b" 4 x", "line 2: expected 3 counts"),
        (b" 1 0 0 0 0\n 7", b" 3 0 0 0 0\n 7", "line 7: the counts"),
        (b" 7 2", b" 8 2", "counts 8 nonzeros in the constraints, but the file has 7"),
        (b"o44\nv1", b"o44\nv9", r"line 18 \('v9'\): an index or a count is out of range"),
        (b"o44\nv1", b"o44\nv4", "used before its definition"),
        (b"o44", b"o64", "'o64'.*not supported"),
        (b"n0.1", b"n0,1", "'n0,1'.*expected a number"),
        (b"n0.1", b"nnan", "expected a number"),
        (b"n0.1", b"h2:no", "only an imported function can take a string"),
        (b"C2", b"C1", "stated before"),
        (b"x2", b"x1", "expected the start of a segment"),
        (b"x2", b"x3", "expected an index"),
        (b"\n2 0.0\n", b"\n5 1 9\n", "complementarity needs"),
        (b"\n2 0.0\n", b"\n2 inf\n", "infinite bounds"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, old, new, message):
    with pytest.raises(ipresolve.FormatError, match=f"m.nl.*{message}"):
        ipresolve.read_nl(save(tmp_path, TEXT.replace(old, new, 1)))


@pytest.mark.parametrize("data", [TEXT, samples.binary(), gzip.compress(TEXT)])
def test_every_truncation_is_refused(tmp_path, data):
    # A cut in the last number of a text file leaves a number, and draws a warning.
    for length in range(len(data) - (len(b".125\n") if data is TEXT else 0)):
        (tmp_path / "m.nl").write_bytes(data[:length])
        with pytest.raises(ipresolve.FormatError):
            ipresolve.read_nl(tmp_path / "m.nl")


def test_a_missing_last_newline_draws_a_warning(tmp_path):
    whole = ipresolve.read_nl(save(tmp_path))
    with pytest.warns(UserWarning, match="m.nl: its last line has no end"):
        short = ipresolve.read_nl(save(tmp_path, TEXT[:-1]))
    assert [str(objective.expr) for objective in short.objective.values()] == [
        str(objective.expr) for objective in whole.objective.values()
    ]


def test_names_of_the_wrong_length_are_refused(tmp_path):
    path = save(tmp_path)
    (tmp_path / "m.col").write_text("a\nb\n")
    with pytest.raises(ipresolve.FormatError, match=r"m\.col: it has 2 names, but .* needs 4"):
        ipresolve.read_nl(path)


def test_the_limit_on_size_holds_after_decompression(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 10_000)
    with pytest.raises(ipresolve.FormatError, match="limit of 10,000 bytes"):
        ipresolve.read_nl(save(tmp_path, gzip.compress(TEXT + b"\n" * 20_000)))


PIECES = st.binary(max_size=4) | st.sampled_from(
    [*(line + b"\n" for line in TEXT.split(b"\n")), b"9999999999", b"-1", b"1e999", b"h3:a\nb\n"]
)
EDITS = st.lists(st.tuples(st.integers(0, 999), st.integers(0, 5), PIECES), min_size=1, max_size=3)


@given(st.sampled_from([TEXT, samples.binary()]), EDITS)
def test_a_mutated_file_is_presolved_or_refused(tmp_path_factory, data, edits):
    for place, length, piece in edits:
        data = data[: place % len(data)] + piece + data[place % len(data) + length :]
    folder = tmp_path_factory.mktemp("mutant")
    (folder / "m.nl").write_bytes(data)
    status = main([str(folder / "m.nl"), "-o", str(folder / "out.nl"), "--json"])
    assert status in (0, 1, 2)
    if status == 0:
        assert len(ipresolve.read_nl(folder / "out.nl").x) > 0
