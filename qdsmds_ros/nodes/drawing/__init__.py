"""What RViz shows: markers that are sized to the site, and a view that frames it."""
