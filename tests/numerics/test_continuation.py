from ipresolve.numerics.continuation import Continuation


def tried(steps, succeeds):
    lengths = []
    for length in steps:
        lengths.append(length)
        if succeeds(length):
            steps.accept()
    return lengths


def test_a_step_grows_after_a_success_and_shrinks_after_a_failure():
    assert tried(Continuation(1, 6), lambda length: length < 4) == [1, 2, 4, 1, 2, 4]
    assert tried(Continuation(1, 4, longest=3), lambda _: True) == [1, 2, 3, 3]


def test_it_gives_up_at_its_shortest_step_or_after_failures_in_a_row():
    assert tried(Continuation(16, 99, shortest=2), lambda _: False) == [16, 4]
    assert tried(Continuation(16, 99, most_failures=3), lambda _: False) == [16, 4, 1]
