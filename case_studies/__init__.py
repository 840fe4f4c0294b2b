"""Worked analyses, and replications of the papers' simulation studies."""
