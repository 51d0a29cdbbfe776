"""Reading what users bring: contacts, observations, line lists, groups and dates."""
