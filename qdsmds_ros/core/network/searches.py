"""When groups start afresh, and how much of that work a tick takes on."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats, Ids, Ints
from qdsmds_ros.core.network.adjustment import Fit
from qdsmds_ros.core.network.graph import Graph
from qdsmds_ros.core.network.members import MOST_MISSES, Lack, Members
from qdsmds_ros.core.network.noise import Noise
from qdsmds_ros.core.network.starts import NOISIER, fresh_start

_BUDGET = 25_000  # of work in a tick: some tens of milliseconds; measured
_IDLE_BUDGET = 400_000  # for tags with no place, while no other tag waits for its pose
# s between the searches for a tag: if it has no place, if it is unsure and its links do not fit,
# if it is unsure although they fit, and if its group is only noisier than configured; tuned.
_PAUSES = [-np.inf, 1.0, 8.0, 30.0]
_GROWN = 1.3  # the factor on a group's links that outdates its last search; tuned
_MOVED = 0.3  # m; a tag that a search moves by less keeps its newer place


@dataclass(eq=False)
class _Job:
    """A search that is under way."""

    search: Iterator[float | Fit]
    slots: Ints  # of the tags that it may move
    ids: Ids
    guess: Floats
    began: float
    edges: int  # that its group had
    whole: bool  # it holds no tag fixed


class Searches:
    """The fresh starts that are under way. Each works on the snapshot that it began with."""

    def __init__(self, method: str) -> None:
        """Start with none. Where the paper's kernel applies, use this `method`."""
        self._jobs: list[_Job] = []
        self._rng, self._method = np.random.default_rng(0), method

    def begin(self, graph: Graph, guess: Floats, members: Members, now: float) -> None:
        """Begin a search in each group that needs one and has none."""
        if not len(graph):
            return
        self._drop_outdated(graph, members)
        noise = members.noise_of(graph)
        nodes, places = graph.nodes, members.places[graph.nodes.slot]
        tag, waited = ~nodes.fixed, now - places.started
        unsure = np.isnan(guess[0]) | (places.lack != Lack.NOTHING)
        unsure = tag & (unsure | noise.surprising()[nodes.group])
        noisy = noise.scale.max(0)[nodes.group] > NOISIER
        troubled = unsure & (places.misfitting | (places.lack == Lack.LAYOUT))
        pause = np.select([np.isnan(guess[0]), troubled, unsure, noisy], _PAUSES, np.inf)
        due = tag & (waited >= pause) & (pause < np.inf)
        busy = graph.by_group(tag & (places.started == np.inf)) > 0
        for group in np.flatnonzero((graph.by_group(due) > 0) & ~busy):
            own = nodes.group == group
            free = _to_move(graph, own & tag, own & unsure)
            whole = bool(free.sum() == (own & tag).sum())
            kept = graph.around(free) | (own & nodes.fixed)
            known = Noise.blank(1) if whole else noise[group : group + 1]
            part, slots = graph.alone(kept, ~free), nodes.slot[free]
            search = fresh_start(part, guess[:, kept], known, self._rng, self._method)
            edges = int(own[graph.ends[0]].sum())
            self._jobs.append(
                _Job(search, slots, places.id[free], guess[:, free], now, edges, whole)
            )
            members.places.edges[nodes.slot[own & tag]] = edges
            members.places.started[slots] = np.inf
        self._jobs.sort(key=lambda job: len(job.slots))  # so a large group delays no small one

    def advance(self, members: Members, now: float, waiting: Bools) -> None:
        """Do a tick's share of the work. The tags that are `waiting` must not be held up."""
        others = waiting.copy()
        for job in self._jobs:
            others[job.slots] &= members.places.lack[job.slots] == Lack.NOTHING
        first = any(np.isnan(job.guess).any() for job in self._jobs)
        budget: float = _IDLE_BUDGET if first and not others.any() else _BUDGET
        while self._jobs and budget > 0:
            job = self._jobs[0]
            if (progress := next(job.search, None)) is None:
                self._end(job, members, 2 * now - job.began)  # it rests for as long as it worked
            elif isinstance(progress, Fit):
                _adopt(job, progress, members)
            else:
                budget -= progress

    def _drop_outdated(self, graph: Graph, members: Members) -> None:
        """End the searches that began before most of their group's links had come."""
        edges, tag = np.zeros(len(members)), ~graph.nodes.fixed
        by_group = graph.by_group(np.ones(graph.ends.shape[1]), graph.ends[0])
        edges[graph.nodes.slot[tag]] = by_group[graph.nodes.group[tag]]
        for job in [job for job in self._jobs if edges[job.slots].max() > _GROWN * job.edges]:
            self._end(job, members, -np.inf)
        places = members.places
        places.started[(edges > _GROWN * places.edges) & np.isfinite(places.started)] = -np.inf

    def _end(self, job: _Job, members: Members, now: float) -> None:
        self._jobs.remove(job)
        members.places.started[job.slots] = now


def _to_move(graph: Graph, tags: Bools, unsure: Bools) -> Bools:
    """Mark a group's `unsure` tags and their neighbours; or all its `tags`, if few are sure."""
    return tags & graph.around(unsure) if 0 < unsure.sum() <= tags.sum() / 2 else tags


def _adopt(job: _Job, fit: Fit, members: Members) -> None:
    """Move the tags that a search has put elsewhere. The others have newer places."""
    places, position = members.places, fit.position[:, ~fit.graph.nodes.fixed]
    there = places.id[job.slots] == job.ids  # a slot may have gone to another tag
    moved = there & ~(np.linalg.norm(position - job.guess, axis=0) < _MOVED)
    places.position[:, job.slots[moved]] = job.guess[:, moved] = position[:, moved]
    places.checked[job.slots[moved]] = places.proven[job.slots[moved]] = -np.inf
    places.misses[job.slots[moved]] = MOST_MISSES
    if job.whole and (moved.any() or members.noise[job.slots].surprising().any()):
        fit.noise.searched = fit.noise.scale.copy()
        members.noise[job.slots[there]] = fit.noise[np.zeros(there.sum(), int)]
