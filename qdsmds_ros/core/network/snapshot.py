"""One snapshot of some groups, from a guess at their layout to each tag's fix."""

from dataclasses import replace

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats, Ints, sums
from qdsmds_ros.core.base.linalg import trace
from qdsmds_ros.core.network.adjustment import Fit, refined, untrapped, widened, yaws
from qdsmds_ros.core.network.graph import Graph
from qdsmds_ros.core.network.learning import learnt
from qdsmds_ros.core.network.members import Lack, Members, Places
from qdsmds_ros.core.network.precision import Fixes, fixes
from qdsmds_ros.core.network.rigidity import Rigidity

_STEPS = 4  # of the refinement, at most; the next tick goes on from there
_PREDICTED = 4.0  # times their variances, that the residuals of predicted places have; tuned
_CHECK_PERIOD = 0.75  # s between proofs of rigidity, which are slow; tuned
_PROOF_LIFE = 2.0  # s for which one holds, since no tag folds over in a moment; tuned
_VAGUE = 0.5  # of its links' mean length, the deviation from which a tag's fix is useless; tuned
_LOOSE = 1.0  # m; a smaller deviation is of use however short its links are
_VAGUE_YAW = 0.5  # rad, the deviation from which a yaw is useless


def solved(graph: Graph, guess: Floats, members: Members, now: float) -> tuple[Fit, Fixes, Ints]:
    """Return the layout, each node's fix and what it lacks. The `members` remember the result."""
    tag, group, places = ~graph.nodes.fixed, graph.nodes.group, members.places
    fit = Fit(graph, guess, yaws(graph, guess), members.noise_of(graph))
    fit = refined(widened(fit, _PREDICTED), 1).under(fit.noise)
    fit = untrapped(refined(fit, _STEPS))
    rigidity = Rigidity(fit)
    sure = _sure(graph, rigidity, places, now)

    found, noise = fixes(fit)
    new = learnt(fit)
    noise = replace(noise, scale=new.scale, outliers=new.outliers, low=new.low)
    found.consider[2, 2] += rigidity.height_variance()

    ends = graph.ends.ravel()
    links = np.bincount(ends, minlength=len(graph))
    lengths = np.linalg.norm(np.subtract(*fit.position.T[graph.ends]), axis=1)
    reach = sums(ends, np.tile(lengths, 2), len(graph)) / np.maximum(links, 1)
    sure &= trace(found.covariance) < np.maximum(_VAGUE * reach, _LOOSE) ** 2
    oriented = rigidity.oriented(sure) & (found.yaw_std < _VAGUE_YAW)

    slot = graph.nodes.slot[tag]
    places.position[:, slot] = fit.position[:, tag]
    places.yaw[slot] = np.where(oriented, found.yaw, np.nan)[tag]
    places.yaw_std[slot], places.misfitting[slot] = found.yaw_std[tag], rigidity.misfitting[tag]
    members.noise[slot] = noise[group[tag]]
    causes = [noise.surprising()[group], sure, links <= len(graph.axes)]
    return fit, found, np.select(causes, [Lack.LAYOUT, Lack.NOTHING, Lack.LINKS], Lack.RIGIDITY)


def _sure(graph: Graph, rigidity: Rigidity, places: Places, now: float) -> Bools:
    """Mark the nodes that are proven sure, now or lately."""
    tag, slot, sure = ~graph.nodes.fixed, graph.nodes.slot, np.zeros(len(graph), bool)
    if (places.checked[slot[tag]] < now - _CHECK_PERIOD).any():
        sure = rigidity.sure()
        places.checked[slot[tag]], places.proven[slot[tag & sure]] = now, now
    if sure.all():
        return sure
    return sure | rigidity.still_sure(tag & (places.proven[slot] > now - _PROOF_LIFE))
