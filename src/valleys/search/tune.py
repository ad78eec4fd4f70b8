T = {}


def P(k, d):
    return T.get(k, d)
