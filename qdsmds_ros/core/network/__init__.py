"""Tags that locate each other. `peers.Peers` joins the steps, which docs/networks.md explains.

1. `window.py` keeps the links, and makes a `graph.py` of each group.
2. `searches.py` says when a group needs a first layout, which `starts.py` and `vectors.py` find.
3. `snapshot.py` refines it by `adjustment.py`, under the model of `noise.py` and with
   `cholesky.py`. `rigidity.py` and `folds.py` say which tags it determines, `precision.py` how
   well, and `learning.py` what the noise is.
4. `filtering.py` hands the fixes to the tracks, and `members.py` remembers the rest.

A survey also places nodes from ranges. Both take their first layouts from `mds/classical.py`, and
free trapped nodes by `solver/trilateration.py`.
"""
