"""Shares in proportion to a power of the values. At the power 0 they are equal."""

import stored_shares


def rule(values, state):
    import stored_power

    return stored_shares.normalised(values**stored_power.POWER)
