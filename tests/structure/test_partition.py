import numpy as np
import pytest

from ipresolve.structure import partition as module
from ipresolve.structure.partition import PartSpec
from ipresolve.structure.pattern import Pattern


def divided(lengths, count, **options):
    """The parts of the nodes of some chains, by chain."""
    chains = np.split(np.arange(sum(lengths)), np.cumsum(lengths)[:-1])
    pairs = np.concatenate([np.column_stack([chain[:-1], chain[1:]]) for chain in chains])
    start, columns = np.arange(0, pairs.size + 1, 2), pairs.ravel()
    rows = Pattern(start, columns, np.zeros(pairs.size, bool), sum(lengths))
    labels = module.partition(
        rows, np.ones(rows.width), np.ones(len(pairs)), PartSpec(count, **options)
    )
    return [labels[chain] for chain in chains]


def test_components_that_balance_need_no_partitioner(monkeypatch):
    monkeypatch.setattr(module, "partitioner_for", lambda _: lambda *_: pytest.fail("it ran"))
    assert [set(chain) for chain in divided([10, 30, 20], 2)] == [{0}, {1}, {0}]


def test_components_that_do_not_balance_are_cut():
    assert np.bincount(np.concatenate(divided([50, 10], 2))).max() <= 33


def test_a_long_chain_is_sliced_if_any_small_cut_will_do(monkeypatch):
    monkeypatch.setattr(module, "partitioner_for", lambda _: lambda *_: pytest.fail("it ran"))
    (labels,) = divided([2000], 4, is_rough=True, seed=1)
    assert labels.tolist() == np.repeat(range(4), 500).tolist()


@pytest.mark.parametrize("lengths", [[100], [1900, 100]], ids=["short", "in two"])
def test_other_shapes_go_to_the_partitioner(lengths, monkeypatch):
    monkeypatch.setattr(module, "partitioner_for", lambda _: lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        divided(lengths, 4, is_rough=True)
