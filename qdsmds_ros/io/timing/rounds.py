"""Dividing a log into rounds, in each of which every link is measured once."""

import itertools
from collections import Counter, defaultdict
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
_CHANCE = 3.0  # standard deviations


class Rounds:
    """Numbers the rounds of a log, block by block."""

    def __init__(self) -> None:
        """Start in round zero."""
        self._number = 0
        self._begun: list[Link] = []  # the links of the round that the last block ended in

    def numbers(self, rows: Measurements, line: Ints) -> Ints:
        """Return the round of each of the next rows, given the line that it is on."""
        if not len(rows):
            return np.zeros(0, int)
        links, known = self._begun + links_of(rows), len(self._begun)
        new_line = np.concatenate([np.zeros(known, bool), np.diff(line, prepend=-1) != 0])
        numbers = self._number + round_starts(links, new_line).cumsum()
        self._number, self._begun = numbers[-1], links[numbers.searchsorted(numbers[-1]) :]
        return numbers[known:]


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
