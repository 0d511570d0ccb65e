"""Taking the tolerance out of products, so that equal products are found to be equal.

Within the tolerance, a doubleton gives x = c z + (0 ± e). Then x y is no multiple of z y, and what
one row proves of that product is lost to the others. But it is c (z y) + (0 ± e) y.
"""

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.problem.growth import with_pairs, with_products
from ipresolve.problem.problem import Problem


def expand_products(problem: Problem) -> int:
    nodes, edges = graph = problem.graph
    is_inexact = (nodes["op"] == Op.SUM) & (nodes["end"] - nodes["first"] == 1)
    is_inexact &= (nodes["value"] == 0) & (nodes["error"] > 0) & ~nodes["literal"]
    products = np.flatnonzero((nodes["op"] == Op.MULTIPLY) & ~nodes["literal"])
    left, right = (edges["child"][nodes["first"][products] + side] for side in (0, 1))
    if not (chosen := is_inexact[left] | is_inexact[right]).any():
        return 0
    inexact, other = np.where(is_inexact[left], [left, right], [right, left])[:, chosen]
    terms = edges[nodes["first"][inexact]]
    graph, exact = with_products(graph, terms["child"], other)
    graph, sums = with_pairs(graph, exact, other, 0.0)
    first = graph.nodes["first"][sums]
    graph.edges["weight"][first], graph.edges["error"][first] = terms["weight"], terms["error"]
    graph.edges["error"][first + 1] = nodes["error"][inexact]
    graph.nodes[products[chosen]] = graph.nodes[sums]
    problem.graph = graph
    problem.prune()
    problem.simplify()
    return len(sums)
