"""The cheapest matching in a sparse graph whose nodes stand for several events each.

SciPy's solvers want a dense matrix or a matching that leaves nobody out, and take one node for
each event. Here a search stays near the node it starts from, and costs are exact integers.
"""

import heapq

import numpy as np

from apneabench.recordings.arrays import Bools, Ints
from apneabench.scoring.graph import Graph, too_tangled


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
                raise too_tangled()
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
