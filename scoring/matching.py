"""Optimal one-to-one matching under any rule.

Where only onsets count, `onsets` does the work. Otherwise the pairs that the rule allows form a
sparse graph, in which identical events share a node, and `cheapest_flow` picks the matching.
SciPy's solvers want a dense matrix or a matching that leaves nobody out, and take one node for
each event. Here a search stays near the node that it starts from, and costs are exact integers.

`adds_a_pair` serves precision-recall curves. The sets of detections that can all be matched at once
form a matroid. So one greedy pass, from the most confident detection down, gives as many pairs at
each threshold as a fresh matching would.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass

import numpy as np

from apneabench.recordings.arrays import Bools, Floats, Ints
from apneabench.recordings.errors import InputError
from apneabench.scoring.columns import SLACK, EventColumns, microseconds
from apneabench.scoring.onsets import Pairs, match_onsets
from apneabench.scoring.rules import Rule, allows, reaches

# A cluster with more true events times detections than this is worth trying a shortcut on.
_CROWDED = 10_000
_ANY_DISTANCE = 1e13


def match_columns(truth: EventColumns, detected: EventColumns, rule: Rule) -> Pairs:
    """Make as many pairs as the rule allows, with the smallest total onset error."""
    if not len(truth) or not len(detected):
        return Pairs(np.arange(0), np.arange(0))
    if _onsets_decide(truth, detected, rule):
        return match_onsets(truth.start, detected.start, rule.tolerance, lag=rule.lag)
    truth_left, detected_left = np.ones(len(truth), bool), np.ones(len(detected), bool)
    parts = []
    for rows, columns in _crowded_clusters(truth, detected, rule):
        if (pairs := _match_by_onsets_alone(truth[rows], detected[columns], rule)) is not None:
            parts.append(_renumber(pairs, rows, columns))
            truth_left[rows] = detected_left[columns] = False
    rows, columns = np.flatnonzero(truth_left), np.flatnonzero(detected_left)
    parts.append(_renumber(_match_in_graph(truth[rows], detected[columns], rule), rows, columns))
    return _join(*parts)


def match_in_scope(
    truth: EventColumns, detected: EventColumns, rule: Rule, truth_in: Bools, detected_in: Bools
) -> Pairs:
    """Match so as to leave the fewest misses and the fewest false alarms inside the scope.

    An event in scope may take a partner outside it. One matching always attains both minima
    (the Mendelsohn-Dulmage theorem). The onset error of the truth in scope comes after them.
    """

    def match(rows: Bools, columns: Bools) -> Pairs:
        pairs = match_columns(truth[rows], detected[columns], rule)
        return _renumber(pairs, np.flatnonzero(rows), np.flatnonzero(columns))

    hits = match(truth_in, np.ones_like(detected_in))
    if truth_in.all() and detected_in.all():
        return hits
    spare = detected_in.copy()
    spare[hits.detected] = False
    pairs = _join(hits, match(~truth_in, spare))
    # Nearly always that is the answer, and it needed no graph.
    explained = detected_in[pairs.detected].sum()
    if explained == detected_in.sum() or explained == len(
        match(np.ones_like(truth_in), detected_in)
    ):
        return pairs
    return _match_in_graph(truth, detected, rule, (truth_in, detected_in))


def _onsets_decide(truth: EventColumns, detected: EventColumns, rule: Rule) -> bool:
    """Tell whether nothing but the distance between onsets decides which events may match."""
    return rule.name == "onset" and not (truth.marks_end.any() or detected.marks_end.any())


def _crowded_clusters(
    truth: EventColumns, detected: EventColumns, rule: Rule
) -> list[tuple[Ints, Ints]]:
    """Find the large groups of events, without flags, that can match only among themselves."""
    if len(truth) * len(detected) <= _CROWDED:
        return []
    first, last = np.hstack(reaches(rule, truth, detected))
    order = np.argsort(first, kind="stable")
    apart = first[order][1:] > np.maximum.accumulate(last[order])[:-1]
    edges = np.flatnonzero(np.concatenate(([True], apart, [True])))
    truths = np.add.reduceat((order < len(truth)).astype(np.int64), edges[:-1])
    flagged = np.logical_or.reduceat(
        np.append(truth.marks_end, detected.marks_end)[order], edges[:-1]
    )
    crowded = np.flatnonzero((truths * (np.diff(edges) - truths) > _CROWDED) & ~flagged)
    members = (np.sort(order[edges[k] : edges[k + 1]]) for k in crowded)
    return [(rows[rows < len(truth)], rows[rows >= len(truth)] - len(truth)) for rows in members]


def _loose_tolerance(rule: Rule) -> float:
    """Return a distance that the onsets of no pair exceed under the rule, lag and flags aside."""
    return rule.tolerance if rule.uses_tolerance else _ANY_DISTANCE


def _match_by_onsets_alone(truth: EventColumns, detected: EventColumns, rule: Rule) -> Pairs | None:
    """Solve a looser problem. If the rule allows its answer, no better one exists."""
    pairs = match_onsets(truth.start, detected.start, _loose_tolerance(rule), lag=rule.lag)
    return pairs if allows(rule, truth[pairs.truth], detected[pairs.detected]).all() else None


def _match_in_graph(
    truth: EventColumns,
    detected: EventColumns,
    rule: Rule,
    scope: tuple[Bools, Bools] | None = None,
) -> Pairs:
    graph = _build_graph(truth, detected, rule)
    rows, columns = graph.truth.first[graph.left], graph.detected.first[graph.right]
    onset = np.abs(microseconds(truth.start)[rows] - microseconds(detected.start)[columns])
    offset = np.abs(microseconds(truth.end)[rows] - microseconds(detected.end)[columns])
    error = np.where(truth.marks_end[rows] | detected.marks_end[columns], 0, onset)
    worth = np.ones(len(rows), dtype=np.int64)
    if scope is not None:
        worth = scope[0][rows].astype(np.int64) + scope[1][columns]
        error *= scope[0][rows]
    # Three aims in one integer: pairs, then onset error, then how near the events lie, which
    # gives a flag the event that ended closest to it.
    distance = onset + offset
    error_unit = len(truth) * int(distance.max(initial=0)) + 1
    pair_unit = (len(truth) * int(error.max(initial=0)) + 1) * error_unit
    terms = zip(worth.tolist(), error.tolist(), distance.tolist(), strict=True)
    flow = cheapest_flow(graph, [e * error_unit + d - w * pair_unit for w, e, d in terms])
    flow[worth == 0] = 0
    return Pairs(_events(graph.truth, graph.left, flow), _events(graph.detected, graph.right, flow))


def _events(nodes: Nodes, ends: Ints, flow: Ints) -> Ints:
    """Hand out each node's events, in order, to the pairs along its edges."""
    node_of_pair = np.repeat(ends, flow)
    events = np.empty_like(node_of_pair)
    used = np.bincount(node_of_pair, minlength=len(nodes.first))
    events[np.argsort(node_of_pair, kind="stable")] = _ranges(nodes.first, used)
    return events


def _renumber(pairs: Pairs, rows: Ints, columns: Ints) -> Pairs:
    return Pairs(rows[pairs.truth], columns[pairs.detected])


def _join(*parts: Pairs) -> Pairs:
    return Pairs(
        np.concatenate([part.truth for part in parts]),
        np.concatenate([part.detected for part in parts]),
    )


def adds_a_pair(truth: EventColumns, detected: EventColumns, rule: Rule) -> Bools:
    """Tell which detections enlarge the matching of those that are more confident."""
    if _onsets_decide(truth, detected, rule):
        return _by_onset(truth, detected, rule.tolerance, rule.lag)
    adds = np.zeros(len(detected), dtype=bool)
    truth_left, detected_left = np.ones(len(truth), bool), np.ones(len(detected), bool)
    for rows, columns in _crowded_clusters(truth, detected, rule):
        kept = columns[_by_onset(truth[rows], detected[columns], _loose_tolerance(rule), rule.lag)]
        if _match_by_onsets_alone(truth[rows], detected[kept], rule) is not None:
            adds[kept] = True
            truth_left[rows] = detected_left[columns] = False
    adds[detected_left] = _in_graph(truth[truth_left], detected[detected_left], rule)
    return adds


def _by_onset(truth: EventColumns, detected: EventColumns, tolerance: float, lag: float) -> Bools:
    """Sweep through time with a queue of detections, no longer than the true onsets in reach.

    A true onset that falls out of reach takes the most confident detection in the queue, and a
    queue that is too long drops its least confident.
    """
    firsts = np.searchsorted(truth.start, detected.start - (tolerance + lag + SLACK), "left")
    stops = np.searchsorted(truth.start, detected.start + (tolerance + SLACK), "right")
    adds = stops > firsts
    rows = np.flatnonzero(adds)
    queued: set[int] = set()
    strongest: list[tuple[float, int]] = []
    weakest: list[tuple[float, int]] = []

    def pop(heap: list[tuple[float, int]]) -> int:
        while (row := heapq.heappop(heap)[1]) not in queued:
            pass
        queued.remove(row)
        return row

    passed = 0
    columns = (values[rows].tolist() for values in (firsts, stops, detected.confidence))
    for row, first, stop, confidence in zip(rows.tolist(), *columns, strict=True):
        for _ in range(min(first - passed, len(queued))):
            pop(strongest)
        passed = first
        queued.add(row)
        heapq.heappush(strongest, (-confidence, row))
        heapq.heappush(weakest, (confidence, row))
        if len(queued) > stop - first:
            adds[pop(weakest)] = False
    return adds


def _in_graph(truth: EventColumns, detected: EventColumns, rule: Rule) -> Bools:
    graph = _build_graph(truth, detected, rule)
    matching = _GrowingMatching(graph)
    node_of = np.repeat(np.arange(len(graph.detected.size)), graph.detected.size)
    order = np.argsort(-detected.confidence, kind="stable")
    adds = np.zeros(len(detected), dtype=bool)
    adds[order] = [matching.admit(node) for node in node_of[order].tolist()]
    return adds


class _GrowingMatching:
    """A largest matching, kept so by an augmenting path for each detection that is admitted."""

    def __init__(self, graph: Graph) -> None:
        self.room: list[int] = graph.truth.size.tolist()
        self.holders: list[dict[int, int]] = [{} for _ in self.room]
        self.neighbours: list[list[int]] = [[] for _ in graph.detected.size]
        for truth, detection in zip(graph.left.tolist(), graph.right.tolist(), strict=True):
            self.neighbours[detection].append(truth)
        # A true event never becomes free again, so each is tried as a free partner only once.
        self.untried = [list(neighbours) for neighbours in self.neighbours]
        self.steps_left = graph.step_limit

    def admit(self, source: int) -> bool:
        """Add one detection of a node, and tell whether the matching grew."""
        came_from = {source: (-1, -1)}
        seen: set[int] = set()
        queue = [source]
        if self._take_free(source, came_from):
            return True
        for node in queue:
            self.steps_left -= len(self.neighbours[node])
            for truth in self.neighbours[node]:
                if truth in seen:
                    continue
                seen.add(truth)
                for holder in self.holders[truth]:
                    self.steps_left -= 1
                    if holder not in came_from:
                        came_from[holder] = truth, node
                        queue.append(holder)
                        if self._take_free(holder, came_from):
                            return True
        # What a failed search has seen can never lead to a free event again.
        for node in queue:
            self.neighbours[node] = []
        for truth in seen:
            self.holders[truth] = {}
        return False

    def _take_free(self, node: int, came_from: dict[int, tuple[int, int]]) -> bool:
        """Give the node a free partner if it has one, and pass partners back along the path."""
        if self.steps_left < 0:
            raise _too_tangled()
        untried = self.untried[node]
        while untried and not self.room[untried[-1]]:
            untried.pop()
        if not untried:
            return False
        truth = untried[-1]
        self.room[truth] -= 1
        while node >= 0:
            self.holders[truth][node] = self.holders[truth].get(node, 0) + 1
            truth, previous = came_from[node]
            if truth >= 0:
                self.holders[truth][node] -= 1
                if not self.holders[truth][node]:
                    del self.holders[truth][node]
            node = previous
        return True


# What one matching may use: a fixed allowance, and a share for each event or edge.
_EDGES, _EDGES_PER_EVENT = 2_000_000, 5
_STEPS, _STEPS_PER_EDGE = 20_000_000, 30


def _too_tangled() -> InputError:
    """Build the error for events that cannot be matched exactly in reasonable time and memory."""
    return InputError(
        "Too many different events overlap each other to be matched exactly. Merge overlapping "
        "events, or use the onset rule, which has no limit for events that have an onset."
    )


@dataclass(frozen=True, eq=False)
class Nodes:
    """Runs of events with the same times: node i is `size[i]` events from `first[i]` on."""

    first: Ints
    size: Ints


@dataclass(frozen=True, eq=False)
class Graph:
    """Edge k joins the truth node `left[k]` to the detection node `right[k]`."""

    truth: Nodes
    detected: Nodes
    left: Ints
    right: Ints

    @property
    def step_limit(self) -> int:
        """How many edges the searches of one matching may follow."""
        return _STEPS + _STEPS_PER_EDGE * len(self.left)


def _build_graph(truth: EventColumns, detected: EventColumns, rule: Rule) -> Graph:
    """List the allowed pairs, in time and memory that grow with their number."""
    truth_nodes, detected_nodes = _nodes(truth), _nodes(detected)
    limit = _EDGES + _EDGES_PER_EVENT * (len(truth) + len(detected))
    truth, detected = truth[truth_nodes.first], detected[detected_nodes.first]
    (truth_from, truth_to), (detected_from, detected_to) = reaches(rule, truth, detected)
    # Of two intervals that meet, one begins inside the other.
    left, right = _points_inside(truth_from, truth_to, detected_from, limit)
    more_right, more_left = _points_inside(
        np.nextafter(detected_from, np.inf), detected_to, truth_from, limit - len(left)
    )
    left, right = np.append(left, more_left), np.append(right, more_right)
    allowed = allows(rule, truth[left], detected[right])
    return Graph(truth_nodes, detected_nodes, left[allowed], right[allowed])


def _ranges(first: Ints, size: Ints) -> Ints:
    """Join the ranges of `size[i]` integers from `first[i]` on."""
    shift: Ints = np.repeat(first - (np.cumsum(size) - size), size)
    return shift + np.arange(len(shift))


def _nodes(events: EventColumns) -> Nodes:
    differs: Bools = np.ones(len(events), dtype=bool)
    differs[1:] = (np.diff(events.start) != 0) | (np.diff(events.end) != 0)
    differs[1:] |= np.diff(events.onset_only)
    first = np.flatnonzero(differs)
    return Nodes(first, np.diff(first, append=len(events)))


def _points_inside(low: Floats, high: Floats, points: Floats, limit: int) -> tuple[Ints, Ints]:
    order = np.argsort(points, kind="stable")
    first = np.searchsorted(points[order], low, "left")
    size = np.maximum(np.searchsorted(points[order], high, "right") - first, 0)
    if size.sum() > limit:
        raise _too_tangled()
    return np.repeat(np.arange(len(low)), size), order[_ranges(first, size)]


def cheapest_flow(graph: Graph, costs: list[int]) -> Ints:
    """Return how many pairs to make along each edge, for the least total of negative costs."""
    rows, columns = graph.left, graph.right
    supply, room = graph.truth.size, graph.detected.size
    flow = np.zeros(len(costs), dtype=np.int64)
    if not costs:
        return flow
    # A search reads all edges of each row it meets, so an all-night event should be a column.
    if np.bincount(rows).max() > np.bincount(columns).max():
        rows, columns, supply, room = columns, rows, room, supply
    network = _Network(rows.tolist(), columns.tolist(), costs, supply.tolist(), room.tolist())
    in_star = _in_star(rows, columns) | _in_star(columns, rows)
    for edge in sorted(np.flatnonzero(in_star).tolist(), key=costs.__getitem__):
        network.fill(edge)
    for edge in np.flatnonzero(~in_star).tolist():
        network.edges[network.rows[edge]].append(edge)
    steps = 0
    for row in _spread_out(np.unique(rows[~in_star])).tolist():
        while network.supply[row]:
            steps += network.place(row)
            if steps > graph.step_limit:
                raise _too_tangled()
    flow[:] = network.flow
    return flow


def _in_star(hubs: Ints, tips: Ints) -> Bools:
    """Find the edges of hubs that share no neighbour: these simply take their cheapest edges."""
    shared = np.bincount(tips)[tips] > 1
    return np.asarray(np.bincount(hubs, shared)[hubs] == 0)


def _spread_out(rows: Ints) -> Ints:
    """Put every other row first, then every other of the rest, and so on.

    A chain is then built by joining equal halves. In order of time, each row could search back
    through all the rows before it.
    """
    place = np.arange(1, len(rows) + 1)
    return rows[np.argsort(place & -place, kind="stable")]


class _Network:
    """Successive shortest paths. A row may also stay unmatched, at no cost.

    The prices keep ``cost - row_price - column_price`` at 0 on edges in use and at 0 or more on
    the others, which is what lets Dijkstra's search find each path.
    """

    def __init__(
        self,
        rows: list[int],
        columns: list[int],
        costs: list[int],
        supply: list[int],
        room: list[int],
    ) -> None:
        self.rows, self.columns, self.costs = rows, columns, costs
        self.supply, self.room = supply, room
        self.flow = [0] * len(costs)
        self.edges: list[list[int]] = [[] for _ in supply]
        self.in_use: list[dict[int, None]] = [{} for _ in room]
        self.row_price, self.column_price = [0] * len(supply), [0] * len(room)

    def fill(self, edge: int) -> None:
        """Make as many pairs along an edge as its two nodes have events left."""
        row, column = self.rows[edge], self.columns[edge]
        self.flow[edge] = amount = min(self.supply[row], self.room[column])
        self.supply[row] -= amount
        self.room[column] -= amount

    def place(self, source: int) -> int:
        """Place events of a row by the cheapest path, and return how many edges were read."""
        # Each node that is reached keeps its distance and the edge that led to it.
        reached = {source: (0, -1)}
        settled: dict[int, tuple[int, int]] = {}
        # A path ends at a column with room, or at a row that gives up its partner (edge -1).
        best, last_row, last_edge = -self.row_price[source], source, -1
        queue: list[tuple[int, int]] = []
        fresh, distance, steps = [source], 0, 0
        columns, costs, prices, room = self.columns, self.costs, self.column_price, self.room
        while True:
            for row in fresh:
                base = distance - self.row_price[row]
                if base < best:
                    best, last_row, last_edge = base, row, -1
                steps += len(self.edges[row])
                for edge in self.edges[row]:
                    column = columns[edge]
                    if (
                        column not in settled
                        and (far := base + costs[edge] - prices[column]) < best
                    ):
                        if room[column]:
                            best, last_row, last_edge = far, row, edge
                        else:
                            heapq.heappush(queue, (far, edge))
            while queue and columns[queue[0][1]] in settled:
                heapq.heappop(queue)
            if not queue or queue[0][0] >= best:
                break
            distance, edge = settled[columns[queue[0][1]]] = queue[0]
            holders = self.in_use[columns[edge]]
            steps += len(holders)
            found = {self.rows[e]: (distance, e) for e in holders if self.rows[e] not in reached}
            reached.update(found)
            fresh = list(found)
        self._reprice(best, reached, settled)
        self._shift(last_row, last_edge, reached, settled)
        return steps

    def _reprice(
        self, best: int, reached: dict[int, tuple[int, int]], settled: dict[int, tuple[int, int]]
    ) -> None:
        for row, (distance, _) in reached.items():
            self.row_price[row] += best - distance
        for column, (distance, _) in settled.items():
            self.column_price[column] -= best - distance

    def _shift(
        self,
        row: int,
        last_edge: int,
        reached: dict[int, tuple[int, int]],
        settled: dict[int, tuple[int, int]],
    ) -> None:
        """Walk the path back to its source, and move as many pairs along it as it can take."""
        gained, lost = [], []
        while (edge := reached[row][1]) >= 0:
            lost.append(edge)
            gained.append(settled[self.columns[edge]][1])
            row = self.rows[gained[-1]]
        amount = min([self.supply[row], *(self.flow[edge] for edge in lost)])
        if last_edge >= 0:
            amount = min(amount, self.room[self.columns[last_edge]])
            self.room[self.columns[last_edge]] -= amount
            gained.append(last_edge)
        self.supply[row] -= amount
        for edge in gained:
            self.flow[edge] += amount
            self.in_use[self.columns[edge]][edge] = None
        for edge in lost:
            self.flow[edge] -= amount
            if not self.flow[edge]:
                del self.in_use[self.columns[edge]][edge]
