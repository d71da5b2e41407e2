"""A particle posterior over the population, and the incentive with the best expected gain under it."""
