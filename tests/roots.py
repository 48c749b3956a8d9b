"""A presolved root node, on which one technique can be tried."""

from contextlib import contextmanager

import numpy as np

from pyomo_lipschitz.modeling.reader import read_model
from pyomo_lipschitz.outcome import Clock
from pyomo_lipschitz.plugin.session import resources_for
from pyomo_lipschitz.proof.presolve.preparation import Presolve
from pyomo_lipschitz.proof.relaxation.bounding import Relaxation
from pyomo_lipschitz.proof.tree.policies import policy_for
from pyomo_lipschitz.run.run import Run
from pyomo_lipschitz.run.statistics import Statistics
from pyomo_lipschitz.settings import Settings


class Root:
    def __init__(self, reading, resources):
        self._columns = {id(variable): column for column, variable in reading.variables.items()}
        self.run = Run(reading.problem, resources)
        self.node = Presolve(self.run).finish().root
        self.policy = policy_for(self.run)
        self._relaxation = Relaxation(self.run, [], self.policy.effort(self.run))

    def column(self, variable):
        return self._columns[id(variable)]

    def bounds(self, variable):
        return self.node.lower[self.column(variable)], self.node.upper[self.column(variable)]

    def offer(self, *pairs):
        point = np.zeros(len(self.node.lower))
        for variable, value in pairs:
            point[self.column(variable)] = value
        assert self.run.offer(point)

    def relax(self):
        """Solve the relaxation, without any cuts."""
        self.relaxed = self._relaxation.solve(self.node, 0, False)
        return self.relaxed

    def apply(self, *reductions):
        self.run.gate.apply("test", self.node, reductions)

    def propagate(self, kind):
        technique = kind(self.run)
        assert technique.is_due(self.node)
        self.run.gate.apply(technique.name, self.node, technique.propagate(self.node))

    def reduce(self, kind):
        technique = kind(self.run)
        self.run.gate.apply(technique.name, self.node, technique.reduce(self.node, self.relaxed))

    def propose(self, kind, relaxed=None):
        """Returns the best objective afterwards."""
        technique = kind(self.run)
        assert technique.is_due(self.node, relaxed)
        self.run.try_points(technique.name, technique.propose(self.node, relaxed))
        return self.run.objective


@contextmanager
def root_of(model, **options):
    clock = Clock()
    with (
        np.errstate(all="ignore"),
        resources_for(Settings(**options), clock, Statistics(clock)) as (resources, _),
    ):
        yield Root(read_model(model, clock), resources)
