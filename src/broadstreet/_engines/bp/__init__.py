"""Belief propagation with first-transmission messages."""
