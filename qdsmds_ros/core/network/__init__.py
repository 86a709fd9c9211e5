"""Tags that locate each other. `peers.Peers` joins the steps, which docs/networks.md explains.

`window.py` keeps the links and makes a `graph.Graph` of them. `starts.py` finds a first layout,
`adjustment.py` refines it, `rigidity.py` says which tags it determines, and `precision.py` how
well. A survey, which also places nodes from ranges, shares some of these functions.
"""
