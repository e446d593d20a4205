import numpy as np

S = dict(patience=10, blow=10.0, on=1)


class Safeguard:
    @staticmethod
    def initial():
        return np.array([np.inf, 0, 0, 10.0])

    def __init__(self, state, problem):
        self.s = state

    def judge(self, r):
        s = self.s
        if not S["on"]:
            return "mix"
        if s[2] > 0:
            s[2] -= 1
            s[0] = r
            return "plain"
        if r < 0.9 * s[0]:
            s[0], s[1] = r, 0
        else:
            s[1] += 1
        if s[1] >= S["patience"] or r > S["blow"] * s[0]:
            s[1], s[2] = 0, s[3]
            s[3] *= 2
            return "retreat"
        return "mix"
