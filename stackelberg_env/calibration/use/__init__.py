"""From series to a home's use: which meters add up to it, which are appliances, and which days count."""
