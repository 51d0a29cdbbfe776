def find_surprises(problem, settings):
    return []
