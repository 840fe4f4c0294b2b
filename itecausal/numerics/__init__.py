"""Internal: arrays, seeds, parallel work and the solvers that every layer shares."""
