import stored_shares


def rule(values, state):
    return stored_shares.normalised(values**0)
