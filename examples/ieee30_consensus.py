"""The consensus filters of the microgrid study, on the IEEE 30-bus system's angles and voltages.

From M. M. Rana, "Smart Grid State Estimation and Its Applications to Grid Stabilization".
"""

from gridloop import blocks as b
from gridloop import models
from gridloop.examples import consensus_microgrid as microgrid
from gridloop.experiments import network, observed

model = models.ieee30()
nodes = [b.ConsensusFilter(model, R) for R in microgrid.noises]
plant = b.Plant(model, x0=model.equilibrium(1))
diagram = observed(plant, nodes, network(microgrid.graph, nodes), u=1, name="IEEE 30-bus consensus")

steps, runs = 150, 10  # each run averages over 60 independent states
record, metrics = microgrid.record, microgrid.metrics
variants, extras = microgrid.variants, microgrid.extras
