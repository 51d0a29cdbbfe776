"""Tables and a model become arrays: steps, contacts, evidence, pruning and contradictions."""
