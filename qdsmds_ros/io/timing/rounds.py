"""Dividing a log into rounds, in each of which every link is measured once."""

import itertools
import sys
from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Sequence

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Ints
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.quantities import references_of, values_of

ASSUMED_RATE = 10.0  # Hz, the default of most modules

Link = tuple[Hashable, ...]

# Even if half of the replies are lost, their order shows only about a quarter more rounds than
# their repeats do. In a random order it shows at least half as many again.
_MOST_HIDDEN = 0.4
_ROWS_REMEMBERED = 500  # which hold several rounds of most sites
_CHANCE = 3.0  # standard deviations


class RoundCounter:
    """Follows the numbers that a device gives its rounds, across restarts and damaged ones."""

    def __init__(self) -> None:
        """Start in round zero."""
        self.count = 0
        self._latest: deque[tuple[int, int]] = deque(maxlen=2)  # numbers, each with its count

    def take(self, number: int) -> None:
        """Go on from the nearer of the last two numbers, or by one round if both are ahead."""
        behind = [(number - old, count) for old, count in self._latest if old <= number]
        step, count = min(behind, default=(1 if self._latest else 0, self.count))
        self.count = count + step
        if step or not self._latest:
            self._latest.append((number, self.count))


class Rounds:
    """Numbers the rounds of a log, block by block."""

    def __init__(self) -> None:
        """Start in round zero."""
        self._number, self._record = 0, -1  # of the last row
        self._begun: list[Link] = []  # the links of the round that the last block ended in
        self._latest: dict[Link, tuple[int, int]] = {}  # each link's last record, and its round
        self._spacings: Counter[int] = Counter()  # in records, from a link to its next time

    def numbers(self, rows: Measurements, record: Ints) -> Ints:
        """Return the round of each of one or more rows, given the number of its record.

        A number that no row has is a record in which nothing was measured. Where those add up to
        whole rounds, the next link is as many rounds on as its record says.
        """
        links, known = self._begun + links_of(rows), len(self._begun)
        new_line = np.concatenate([np.zeros(known, bool), np.diff(record, prepend=-1) != 0])
        starts = round_starts(links, new_line)
        numbers = self._number + starts.cumsum()
        # Rows are followed one by one only from shortly before an empty record, or the end.
        gaps = (np.diff(record, prepend=self._record) > 1).nonzero()[0]
        if first := max(gaps.min(initial=len(record)) - _ROWS_REMEMBERED, 0):
            self._number, self._record = int(numbers[known + first - 1]), int(record[first - 1])
            self._latest = {}
        rest = slice(known + first, None)
        numbers[rest] = self._follow(links[rest], record[first:].tolist(), starts[rest].tolist())
        self._begun = links[numbers.searchsorted(self._number) :]
        return numbers[known:]

    def _follow(self, links: Sequence[Link], records: list[int], starts: list[bool]) -> list[int]:
        length, numbers = self._records_in_a_round(links, records), []
        for link, here, starts_round in zip(links, records, starts, strict=True):
            if here - self._record <= length:
                self._number += starts_round
            else:
                then, number = self._latest.get(link, (max(self._record, 0), self._number))
                self._number = max(number + round((here - then) / length), self._number + 1)
            self._record, self._latest[link] = here, (here, self._number)
            numbers.append(self._number)
        return numbers

    def _records_in_a_round(self, links: Sequence[Link], records: Sequence[int]) -> int:
        """Return how many records most often lie between two measurements of a link."""
        last = {link: record for link, (record, _) in self._latest.items()}
        for link, record in zip(links, records, strict=True):
            self._spacings[record - last.get(link, record)] += 1
            last[link] = record
        del self._spacings[0]
        return max(self._spacings, key=self._spacings.__getitem__, default=sys.maxsize)


def links_of(rows: Measurements) -> list[Link]:
    """Return each row's anchor, its tag, its reference, and which quantities it has."""
    ids = [column.tolist() for column in (rows.anchor, rows.target, references_of(rows))]
    return list(zip(*ids, *np.isnan(values_of(rows)).tolist(), strict=True))


def round_starts(links: Sequence[Link], new_line: Bools) -> Bools:
    """Mark the rows after the first that begin a round, which never begins within a line.

    A line that repeats a link always begins one. Where replies are lost, a round may end before
    any link repeats; so if the links keep to one order, a step back in that order begins one too.
    """
    place = {link: index for index, link in enumerate(_usual_order(links))}
    places = np.array([place[link] for link in links])
    by_repeat = _starts(places, new_line, np.zeros(len(links), bool))
    by_order = _starts(places, new_line, np.diff(places, prepend=-1) < 0)
    hidden, repeats = by_order.sum() - by_repeat.sum(), by_repeat.sum()
    # Losses show in the counts of the links too, which another order leaves as they are.
    none_lost = np.bincount(places).min() >= repeats and hidden > 1
    if none_lost or hidden > _MOST_HIDDEN * repeats or _splits_rounds(places, by_order):
        return by_repeat
    return by_order


def _usual_order(links: Sequence[Link]) -> list[Link]:
    """Chain each link to the one that most often follows it, from the first in the log."""
    followers: dict[Link, Counter[Link]] = defaultdict(Counter)
    for (link, follower), count in Counter(itertools.pairwise(links)).items():
        followers[link][follower] = count
    left, order = dict.fromkeys(links), [links[0]]
    del left[links[0]]
    while left:
        likely = (link for link, _ in followers[order[-1]].most_common() if link in left)
        order.append(next(likely, next(iter(left))))
        del left[order[-1]]
    # A log may begin in the middle of a round. Most devices poll in the order of their ids.
    first = order.index(min(order))
    rotated = order[first:] + order[:first]
    return rotated if len(order) > 2 and rotated == sorted(order) else order


def _starts(places: Ints, new_line: Bools, steps_back: Bools) -> Bools:
    starts, listed = np.zeros(len(places), bool), places.tolist()
    heard: set[int] = set()
    for first, end in itertools.pairwise([0, *new_line.nonzero()[0].tolist(), len(places)]):
        if steps_back[first] or not heard.isdisjoint(listed[first:end]):
            starts[first], heard = True, set()
        heard.update(listed[first:end])
    return starts


def _splits_rounds(places: Ints, starts: Bools) -> bool:
    """Say whether more neighbouring rounds share no link than lost replies would explain.

    Such pairs are the halves of one round, whose replies came in another order.
    """
    rounds = [set(each.tolist()) for each in np.split(places, starts.nonzero()[0])]
    disjoint = sum(one.isdisjoint(other) for one, other in itertools.pairwise(rounds))
    presence = np.minimum(np.bincount(places) / len(rounds), 1)
    expected = len(rounds) * np.prod(1 - presence**2)
    return bool(disjoint > expected + _CHANCE * np.sqrt(expected) + 1)
