"""A growing expression graph in which equal nodes are merged (hash consing).

A node is drafted at the free end of the arrays with `begin` and `append`. Then `commit` keeps it,
or returns the equal node that exists already.
"""

from typing import NamedTuple

import numpy as np

from ipresolve.interval.ball import ONE, ZERO, Ball
from ipresolve.interval.operators import Op
from ipresolve.problem.graph import EDGE, NODE, NONE, ExpressionGraph, Indices, Records, indices
from ipresolve.runtime.arrays import record_type
from ipresolve.runtime.kernels.arithmetic import bits, wrapped
from ipresolve.runtime.kernels.decorators import compiled

MANY = 3  # as a count of variables: more than two
# A larger error stands for a row's tolerance, and two rows may use theirs differently.
_MERGEABLE_ERROR = 1e-12

FACTS = record_type(
    variables=(np.int32, 2),  # the variables under the node, unless there are MANY
    last_use=np.int32,  # the newest edge to it
    first_parent=np.int32,  # the first node whose newest child it is, or 0
    slot=np.int32,  # its edge in the draft, if it has one
    holds=np.int32,  # 1 more than the latest variable that was found in this sum
    count=np.uint8,  # of the variables: 0, 1, 2 or MANY
    nonlinear=np.uint8,  # bit i: variables[i] appears under a nonlinear operator
    sole=np.bool_,  # has one user, which may copy its terms
    align=True,
)
USE = record_type(parent=np.int32, previous=np.int32)
USED = record_type(nodes=np.int64, edges=np.int64)


class OutOfRoom(Exception):
    """The arrays are full, so the caller must start again with larger ones."""


class Builder(NamedTuple):
    nodes: Records
    edges: Records
    facts: Records  # by node
    uses: Records  # by edge: chains all the edges to one child
    image: Indices  # by node: itself, what has replaced it, or NONE if it awaits rebuilding
    table: Indices  # open hashing of the nodes
    used: Records  # one record: how many nodes and edges are taken

    @property
    def graph(self) -> ExpressionGraph:
        used = self.used[0]
        return ExpressionGraph(self.nodes[: used["nodes"]], self.edges[: used["edges"]])


def new_builder(variable_count: int, node_capacity: int, edge_capacity: int) -> Builder:
    builder = Builder(
        np.zeros(node_capacity, NODE),
        np.empty(edge_capacity, EDGE),
        np.zeros(node_capacity, FACTS),
        np.empty(edge_capacity, USE),
        np.arange(node_capacity, dtype=np.int32),
        indices(1 << (node_capacity + node_capacity // 4).bit_length()),
        np.array([(variable_count, 0)], USED),
    )
    builder.nodes["label"][:variable_count] = NONE
    facts = builder.facts[:variable_count]
    facts["variables"][:, 0] = np.arange(variable_count)
    facts["count"] = 1
    facts["last_use"] = NONE
    return builder


@compiled
def begin(builder: Builder, op: int, value: Ball) -> None:
    used = builder.used[0]
    if used.nodes == len(builder.nodes):
        raise OutOfRoom
    draft = builder.nodes[used.nodes]
    draft.op, draft.literal, draft.label = op, False, NONE
    draft.first = draft.end = used.edges
    draft.value, draft.error = value


@compiled
def append(builder: Builder, child: int, weight: Ball) -> None:
    draft = builder.nodes[builder.used[0].nodes]
    if draft.end == len(builder.edges):
        raise OutOfRoom
    edge = builder.edges[draft.end]
    edge.child = child
    edge.weight, edge.error = weight
    builder.facts[child].slot = draft.end
    draft.end += 1


@compiled
def slot_of(builder: Builder, child: int) -> int:
    """Return the position of the draft's edge to this child, or NONE."""
    draft = builder.nodes[builder.used[0].nodes]
    slot = builder.facts[child].slot
    found = draft.first <= slot < draft.end and builder.edges[slot].child == child
    return slot if found else NONE


@compiled
def commit(builder: Builder) -> int:
    used = builder.used[0]
    index = used.nodes
    draft = builder.nodes[index]
    if draft.error <= _MERGEABLE_ERROR * max(1.0, abs(draft.value)):
        existing = _find_or_register(builder, index)
        if existing != index:
            return existing
    facts = builder.facts[index]
    facts.last_use = NONE
    for position in range(draft.first, draft.end):
        child_facts = builder.facts[builder.edges[position].child]
        builder.uses[position].parent = index
        builder.uses[position].previous = child_facts.last_use
        child_facts.last_use = position
        _inherit_variables(facts, child_facts, draft.op == Op.SUM)
    used.nodes += 1
    used.edges = draft.end
    return index


@compiled
def _find_or_register(builder: Builder, index: int) -> int:
    # Most nodes are found through their newest child, which spares a cache miss in the table.
    newest = NONE
    for position in range(builder.nodes[index].first, builder.nodes[index].end):
        newest = max(newest, builder.edges[position].child)
    if newest != NONE:
        facts = builder.facts[newest]
        if facts.first_parent == 0:
            facts.first_parent = index
        if facts.first_parent == index or _equals_draft(builder, facts.first_parent):
            return facts.first_parent
    mask = len(builder.table) - 1
    bucket = _hash_draft(builder) & mask
    while builder.table[bucket] != NONE:
        if _equals_draft(builder, builder.table[bucket]):
            return builder.table[bucket]
        bucket = (bucket + 1) & mask
    builder.table[bucket] = index
    return index


@compiled
def constant(builder: Builder, value: Ball) -> int:
    begin(builder, Op.CONSTANT, value)
    return commit(builder)


@compiled
def binary(builder: Builder, op: int, left: int, right: int) -> int:
    begin(builder, op, ZERO)
    append(builder, left, ONE)
    append(builder, right, ONE)
    return commit(builder)


@compiled
def _inherit_variables(facts: np.record, child_facts: np.record, linear: bool) -> None:
    if child_facts.count == MANY:
        facts.count = MANY
    for source in range(child_facts.count):
        variable, place = child_facts.variables[source % 2], 0
        while place < min(facts.count, 2) and facts.variables[place] != variable:
            place += 1
        if facts.count == MANY or place == 2:
            facts.count = MANY
            return
        facts.variables[place] = child_facts.variables[source]
        facts.count = max(facts.count, place + 1)
        if not linear or child_facts.nonlinear >> source & 1:
            facts.nonlinear |= 1 << place


@compiled
def mix_hash(key: int) -> int:
    key = wrapped(key)
    key = wrapped((key ^ (key >> 32)) * 0x2545F4914F6CDD1D)
    return wrapped((key ^ (key >> 29)) * 0x2545F4914F6CDD1D) >> 16


@compiled
def _commutes(node: np.record) -> bool:
    return node.op == Op.SUM and not node.literal


@compiled
def _hash_draft(builder: Builder) -> int:
    draft = builder.nodes[builder.used[0].nodes]
    key = mix_hash(bits(draft.value + 0.0) + draft.op) + mix_hash(bits(draft.error))
    for position in range(draft.first, draft.end):
        edge = builder.edges[position]
        term = mix_hash(bits(edge.weight) + mix_hash(edge.child + 1))
        key = key + term if _commutes(draft) else 31 * key + term
    return key


@compiled
def _equals_draft(builder: Builder, index: int) -> bool:
    draft, node = builder.nodes[builder.used[0].nodes], builder.nodes[index]
    if node.op != draft.op or node.literal != draft.literal:
        return False
    if node.value != draft.value or node.error != draft.error:
        return False
    if node.end - node.first != draft.end - draft.first:
        return False
    for offset in range(node.end - node.first):
        edge = builder.edges[node.first + offset]
        slot = slot_of(builder, edge.child) if _commutes(draft) else draft.first + offset
        if slot == NONE:
            return False
        other = builder.edges[slot]
        if other.child != edge.child or other.weight != edge.weight or other.error != edge.error:
            return False
    return True
