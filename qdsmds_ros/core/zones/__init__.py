"""Named zones: their polygons, which one a tag is in, and its entering and leaving them."""
