"""Markov chains whose draws converge to the exact posterior, loops or not."""
