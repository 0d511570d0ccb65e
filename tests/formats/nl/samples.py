"""One small problem with every kind of segment, as text and as binary."""

import struct

HEADER = """g3 1 1 0\t# problem sample
 4 3 2 1 1
 2 1
 0 0
 2 2 2
 0 0 {} 1
 1 0 0 0 0
 7 2
 0 0
 1 0 0 0 0
"""
# Lines: a letter, then whole numbers, doubles and names.
BODY = [
    *[("S", 4, 1, "scaling_factor"), ("", 1, 0.25), ("S", 1, 1, "sstatus"), ("", 2, -7)],
    *[("V", 4, 1, 0), ("", 0, 2.0), ("o", 44), ("v", 1)],
    *[("C", 0), ("o", 54), ("", 3), ("v", 4), ("o", 16), ("v", 0), ("n", 0.1)],
    *[("C", 1), ("o", 11), ("", 3), ("v", 0), ("v", 1), ("n", 3.0), ("C", 2), ("n", 0.0)],
    *[("O", 0, 1), ("o", 1), ("n", 5.0), ("v", 4), ("O", 1, 0), ("n", 2.0)],
    *[("d", 1), ("", 0, 1.5), ("x", 2), ("", 0, 0.5), ("", 1, 1 / 3)],
    *[("r",), ("0", -1.0, 9.0), ("2", 0.0), ("4", 1.0)],
    *[("b",), ("0", 0.0, 4.0), ("1", 2.0), ("3",), ("0", 0.0, 1.0)],
    *[("k", 3), ("", 3), ("", 5), ("", 6)],
    *[
        ("J", 0, 3),
        ("", 0, 0.0),
        ("", 1, 0.0),
        ("", 3, 1.0),
        ("J", 1, 2),
        ("", 0, 0.0),
        ("", 1, 0.0),
    ],
    *[("J", 2, 2), ("", 0, 1.0), ("", 2, -2.0), ("G", 0, 2), ("", 0, 0.0), ("", 1, 0.125)],
]
COLUMNS, ROWS = ["débit", "x['a b']", "z", "on"], ["first", "least", "tie", "gain", "spare"]


def _text_line(letter, *fields):
    return letter + (" " if letter.isdigit() else "") + " ".join(map(str, fields)) + "\n"


TEXT = (HEADER.format(0) + "".join(_text_line(*line) for line in BODY)).encode()


def binary(order="<"):
    data = b"b" + HEADER.format(1 + (order == ">")).encode()[1:]
    for letter, *fields in BODY:
        data += letter.encode()
        for field in fields:
            if isinstance(field, str):
                data += struct.pack(order + "i", len(field)) + field.encode()
            else:
                data += struct.pack(order + ("d" if isinstance(field, float) else "i"), field)
    return data


def save(folder, data=TEXT, change=lambda data: data, stub="m", ending=""):
    names = ("\n".join([*names, ""]).encode() for names in (COLUMNS, ROWS))
    for kind, content in zip(("nl", "col", "row"), (data, *names), strict=True):
        (folder / f"{stub}.{kind}{ending}").write_bytes(change(content))
    return folder / f"{stub}.nl{ending}"


def with_objective(expression, variables=2):
    """The text of a problem with free variables and nothing but this objective."""
    header = f"g3 1 1 0\n{variables} 0 1\n0 1\n0 0\n0 {variables} 0\n"
    header += "0 0\n0 0 0 0 0\n0 0\n0 0\n0 0 0 0 0\n"
    return (
        header + "b\n" + "3\n" * variables + "O0 0\n" + "\n".join(expression.split()) + "\n"
    ).encode()
