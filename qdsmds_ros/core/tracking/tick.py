"""What the steps of a tick hand to each other.

The steps change only these. `Roster.recall` gives them, and `Roster.store` keeps them.
"""

from dataclasses import dataclass

from qdsmds_ros.core.base.arrays import Bools, Floats, Ints
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.mds.weighted import Images
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.tracking.hypotheses import Hypotheses
from qdsmds_ros.core.tracking.tags import LinkErrors, TagErrors, Tags

_SAME_ROUND = 0.06  # s; a track's time lags its newest ray by up to 0.05 s


@dataclass(eq=False)
class Window:
    """The newest sample of each link of some tags, with what was learnt of that link applied."""

    slots: Ints
    links: Links
    rows: Ints  # of each ray, in the table of links
    arrived: Ints  # how many samples of each ray's link this tick has brought
    floor: Floats | None = None  # with `floors`, the z from which each tag's links are measured
    through: Bools | None = None  # marks the rays that pass through a floor, if any may

    def select(self, tags: Ints) -> 'Window':
        """Return the windows of some of the tags."""
        if len(tags) == len(self.slots):
            return self
        rays, links = self.links.rays_of(tags), self.links.select(tags)
        floor = None if self.floor is None else self.floor[tags]
        through = None if self.through is None else self.through[rays]
        return Window(self.slots[tags], links, self.rows[rays], self.arrived[rays], floor, through)


@dataclass(eq=False)
class State:
    """What is remembered of the tags and the links in a window."""

    tags: Tags
    tracks: Hypotheses
    tag_errors: TagErrors
    link_errors: LinkErrors


@dataclass(eq=False)
class Tick:
    """Some tags on their way through a tick."""

    window: Window
    state: State
    proposals: Images  # QD-SMDS's solutions of the window
    fit: Likelihood  # of the window, carried to the time of the best tracks, at those tracks
    reach: Floats  # (3, 3, n), the covariance of their predictions
    adrift: Bools  # the tag's track gave no pose on its last tick
    new: bool  # the tracks have begun on this tick

    def select(self, tags: Ints) -> 'Tick':
        """Return some of the tags, which `put` takes back."""
        if len(tags) == len(self.window.slots):
            return self
        whole, rays = self.state, self.window.links.rays_of(tags)
        errors = whole.tag_errors[tags], whole.link_errors[rays]
        return Tick(
            self.window.select(tags),
            State(whole.tags[tags], whole.tracks.take(tags), *errors),
            self.proposals[tags],
            Likelihood(self.fit.links.select(tags), self.fit.position[:, tags]),
            self.reach[..., tags],
            self.adrift[tags],
            self.new,
        )

    def put(self, tags: Ints, part: 'Tick') -> None:
        """Take over the state of some tags, which `select` gave."""
        if part is not self:
            whole, own = self.state, part.state
            whole.tracks.put(tags, own.tracks)
            whole.tags[tags], whole.tag_errors[tags] = own.tags, own.tag_errors
            whole.link_errors[self.window.links.rays_of(tags)] = own.link_errors

    def refit(self, bounds: Bounds) -> None:
        """Linearize again, since some of the best tracks have moved."""
        self.fit = Likelihood(self.fit.links, self.state.tracks.position(bounds))

    def unaged(self) -> Likelihood:
        """Return the fit as if all links of the window were new, as they are in turn."""
        weight, fit = self.window.links.rays.weight, self.fit
        same = weight is fit.links.rays.weight
        return fit if same else fit.reweighted(fit.links.changed(weight=weight))

    def unreviewed(self, bounds: Bounds) -> Floats:
        """Return the share of each window that no review has seen, if it locates its tag."""
        links, since = self.fit.links, self.state.tags.reviewed + _SAME_ROUND
        new: Bools = (links.rays.time > links.broadcast(since)) | (self.window.arrived > 0)
        return links.mean(new) * (links.constraints >= bounds.unknowns)
