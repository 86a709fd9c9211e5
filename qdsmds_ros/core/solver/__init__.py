"""Locating targets from one set of links: closed form, likelihood and refinement."""
