"""The test by simulation: sky, time stream, map maker and quadratic estimator."""
