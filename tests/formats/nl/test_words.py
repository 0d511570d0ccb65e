import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ipresolve.formats.nl.words import INT, LINE_END, REAL, STRING, Words, as_text, pairs, table


def assert_spelled_as_python_does(numbers):
    numbers = np.asarray(numbers, float)
    assert as_text(table((REAL, numbers))).splitlines() == list(map(repr, numbers.tolist()))


def with_neighbours(numbers):
    return np.concatenate([numbers, np.nextafter(numbers, 0), np.nextafter(numbers, np.inf)])


@given(st.lists(st.floats()))
def test_any_double_is_spelled_as_python_does(numbers):
    assert_spelled_as_python_does(numbers)


def test_doubles_of_every_length_and_size():
    random = np.random.default_rng(0)
    sizes = random.choice([-1, 1], 20_000) * 10 ** random.uniform(-6, 18, 20_000)
    digits = random.integers(0, 17, len(sizes))
    rounded = [float(f"{size:.{count}e}") for size, count in zip(sizes, digits, strict=True)]
    assert_spelled_as_python_does(with_neighbours(np.append(sizes, rounded)))


def test_doubles_at_powers_and_halfway_between_two_decimals():
    powers = np.append(2.0 ** np.arange(-20, 60), [float(f"1e{k}") for k in range(-6, 18)])
    halfway = np.add.outer(powers, np.arange(1, 256) / 256).ravel()
    assert_spelled_as_python_does([0.0, -0.0, *with_neighbours(powers), *halfway])


def test_whole_numbers():
    values = np.array([0, 9, 10, -1, -100, 2_000_000_000])
    wanted = "".join(f"{place} {value}\n" for place, value in enumerate(values.tolist()))
    assert pairs(np.arange(len(values)), values) == wanted


def test_lines_with_absent_words_run_on_from_batch_to_batch():
    places = np.arange(40_000)
    lines = table((INT * (places % 2), places), (0, 0), (REAL, 1e-9))
    wanted = [f"{place} 1e-09" if place % 2 else "1e-09" for place in places.tolist()]
    assert as_text(lines).splitlines() == wanted


def test_a_string_is_counted_in_bytes():
    forms = np.full(2, ord("h") + STRING + LINE_END, np.int16)
    assert as_text(Words(forms, np.array([1.0, 0.0]), ["", "é %"])) == "h4:é %\nh0:\n"
