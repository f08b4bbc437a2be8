"""From a `Model` to its `Posterior`. Nothing here knows of frames, formulas or families by name."""
