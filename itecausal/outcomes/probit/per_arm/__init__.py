"""The cumulative probit fitted in each arm apart, by Hamiltonian Monte Carlo."""
