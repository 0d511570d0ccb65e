"""Where to cut a directed graph so that no cycle is left."""

from collections import defaultdict
from collections.abc import Hashable, Sequence


def back_edges(edges: Sequence[tuple[Hashable, Hashable]]) -> list[int]:
    """Return the back edges of a depth-first search that starts at nodes with no incoming edge."""
    leaving: dict[Hashable, list[int]] = defaultdict(list)
    for place, (tail, _) in enumerate(edges):
        leaving[tail].append(place)
    heads, found = {head for _, head in edges}, []
    is_on_path: dict[Hashable, bool] = {}
    for source in sorted(leaving, key=heads.__contains__):
        path = [] if source in is_on_path else [(source, iter(leaving[source]))]
        while path:
            node, untried = path[-1]
            edge = next(untried, None)
            is_on_path[node] = edge is not None
            if edge is None:
                path.pop()
            elif (head := edges[edge][1]) not in is_on_path:
                path.append((head, iter(leaving[head])))
            elif is_on_path[head]:
                found.append(edge)
    return found
