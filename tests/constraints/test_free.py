from tests.support import played_under


def test_only_an_agent_who_valued_nothing_is_given_a_value():
    assert played_under("free", [[7, 0], [0, 0]]).tolist() == [[7, 0], [0, 1]]
