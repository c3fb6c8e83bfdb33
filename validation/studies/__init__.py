"""One module a study: `compute(run)` stores its results, and `report(results, figures)` fills its section."""
