"""A particle posterior over the population, and the incentive that gains and teaches most under it."""
