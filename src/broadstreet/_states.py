"""The kinds of observation, as a table's `state` column spells them."""

STATES = ("S", "E", "I", "R", "case", "positive", "negative", "infection", "onset", "recovery")
