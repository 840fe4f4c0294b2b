"""The cumulative probit of all arms at once, by Laplace's approximation."""
