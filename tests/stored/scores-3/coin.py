import nashgym


class Coin(nashgym.Allocator):
    def start(self, setting):
        self.shares = setting.rng.permutation([0.9, 0.1])

    def allocate(self, values, utilities):
        return self.shares
