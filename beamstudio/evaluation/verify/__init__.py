"""Sets up the simulations that test a study's window and its predicted leakage."""
