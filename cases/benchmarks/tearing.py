"""The time to tear a pattern to proven optimality, in random orders of its rows and columns."""

import argparse
import time

import numpy as np
import scipy

from cases.benchmarks.catalogue import print_header, print_row
from ipresolve.api.tear import tear
from ipresolve.structure.tearing.search import ALGORITHMS


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="Matrix Market: 1 is a feasible assignment, 2 only occurs")
    parser.add_argument("--permutations", type=int, default=8)
    parser.add_argument("--time-limit", type=float, default=60.0)
    parser.add_argument("--algorithm", choices=list(ALGORITHMS), default="auto")
    parser.set_defaults(action=measure)


def measure(arguments: argparse.Namespace) -> None:
    given = scipy.sparse.csr_array(scipy.io.mmread(arguments.file))
    # Loading the kernels and HiGHS is not part of the time.
    tear(given, given == 1, 1.0, algorithm=arguments.algorithm)
    print_header("order", "tears", "lower bound", "seconds")
    for seed in range(arguments.permutations + 1):
        rows, columns = map(np.random.default_rng(seed).permutation, given.shape)
        matrix = given[rows][:, columns] if seed else given
        began = time.perf_counter()
        result = tear(matrix, matrix == 1, arguments.time_limit, algorithm=arguments.algorithm)
        seconds = time.perf_counter() - began
        name = f"random {seed}" if seed else "as given"
        print_row(name, len(result.tears), result.lower_bound, f"{seconds:.2f}")
