import weakref

from ipresolve.runtime.budget import Budget
from ipresolve.runtime.workers import InThisThread, ResidentKey, Workers


class Adder:
    def __init__(self, amount):
        self.amount = amount

    def __call__(self, number, cancel_token):
        return number + self.amount


def test_a_new_edition_takes_the_place_of_the_old():
    with Workers(InThisThread()) as workers:

        def reply(resident, edition):
            workers.submit("sum", 1, resident, ResidentKey("adder", edition))
            return dict(workers.finished(Budget()))["sum"]

        first = Adder(10)
        assert reply(first, 0) == reply(Adder(20), 0) == 11
        kept = weakref.ref(first)
        del first
        assert kept() is not None
        assert reply(Adder(30), 1) == 31 and kept() is None
