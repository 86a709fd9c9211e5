"""Some tags on their way through a tick."""

from dataclasses import dataclass

from qdsmds_ros.core.base.arrays import Bools, Floats, Ints
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.mds.weighted import Images
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.tracking.hypotheses import Hypotheses
from qdsmds_ros.core.tracking.window import Window


@dataclass(eq=False)
class Tick:
    """What the steps of a tick hand to each other."""

    window: Window
    proposals: Images  # QD-SMDS's solutions of the window
    tracks: Hypotheses
    fit: Likelihood  # of the window, carried to the time of the best tracks, at those tracks
    reach: Floats  # (3, 3, n), the covariance of their predictions
    new: bool  # the tracks have begun on this tick

    def select(self, tags: Ints) -> 'Tick':
        """Return some of the tags."""
        if len(tags) == len(self.window.slots):
            return self
        fit = Likelihood(self.fit.links.select(tags), self.fit.position[:, tags])
        parts = self.window.select(tags), self.proposals[tags], self.tracks.take(tags)
        return Tick(*parts, fit, self.reach[..., tags], self.new)

    def refit(self, bounds: Bounds) -> None:
        """Linearize again, since some of the best tracks have moved."""
        self.fit = Likelihood(self.fit.links, self.tracks.position(bounds))

    def unaged(self) -> Likelihood:
        """Return the fit as if all links of the window were new, as they are in turn."""
        weight, fit = self.window.links.rays.weight, self.fit
        same = weight is fit.links.rays.weight
        return fit if same else fit.reweighted(fit.links.changed(weight=weight))

    def unseen(self, since: Floats, bounds: Bounds) -> Floats:
        """Return the share of each window that is newer than `since`, if it locates its tag."""
        links = self.fit.links
        new: Bools = (links.rays.time > links.broadcast(since) + 0.06) | (self.window.arrived > 0)
        return links.mean(new) * (links.constraints >= bounds.unknowns)
