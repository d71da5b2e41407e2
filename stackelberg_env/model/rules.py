"""The parameters of one device that are common knowledge, as one record for compiled code."""

import numpy as np

RULES = np.dtype(
    [
        ("price", "f8"),
        ("max_usage", "f8"),
        ("coefficient_bounds", "f8", (2,)),
        # The leader's objective
        ("beta", "f8"),
        ("energy_cost", "f8"),
        ("base_cost", "f8"),  # The energy cost without what the day adds
        ("tracking_weight", "f8"),
        ("max_payment", "f8"),
        # The meter
        ("epsilon", "f8"),
        ("bias", "f8"),
        ("spread", "f8"),
        ("leak", "f8", (2,)),
        # How the household changes
        ("share", "f8", (2,)),  # of rebound
        ("season", "f8"),
        ("volatility", "f8"),
        ("persistence", "f8"),
        ("limit", "f8"),
        ("changes", "?"),
        # Who takes part
        ("voluntary", "?"),
        ("incentivized", "?"),
    ],
    align=True,
)
