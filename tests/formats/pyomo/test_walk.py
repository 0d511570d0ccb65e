import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ipresolve.formats.pyomo.walk import Numbering, list_objects


@given(st.lists(st.lists(st.integers(-40, 40) | st.integers(-(2**63), 2**63 - 1))))
def test_keys_are_numbered_as_they_first_appear(batches):
    numbering, known = Numbering(), {}
    for keys in batches:
        fresh = [key for key in dict.fromkeys(keys) if key not in known]
        wanted = [known.setdefault(key, len(known)) for key in keys]
        firsts, numbers = numbering.add(np.array(keys, np.int64))
        assert (firsts.tolist(), numbers.tolist()) == (list(map(keys.index, fresh)), wanted)


@pytest.mark.parametrize(("width", "depth"), [(0, 0), (1, 500), (5000, 1), (3000, 500)])
def test_each_operator_is_opened_once_whatever_the_shape(width, depth):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(width + 1))
    deep = shared = pyo.exp(m.x[0])
    for _ in range(depth):
        deep = pyo.sin(deep) * deep + shared
    roots = [m.x[place] * shared + deep for place in range(width)]
    wanted, opened = list(roots), {}
    for item in wanted:
        if hasattr(item, "args") and id(item) not in opened:
            opened[id(item)] = len(item.args)
            wanted += item.args
    items, _, counts = list_objects(roots)
    assert list(map(id, items)) == list(map(id, wanted))
    assert counts.tolist() == list(opened.values())
