"""Estimate the parameters of the disease by maximum likelihood."""
