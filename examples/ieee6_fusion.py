"""Fusion under packet loss on the IEEE 6-bus system.

From M. M. Rana, "Smart Grid State Estimation and Its Applications to Grid Stabilization".
"""

from gridloop import blocks as b
from gridloop import models
from gridloop.examples import wind_fusion
from gridloop.experiments import MSE

model = models.ieee6()
diagram = wind_fusion.fusion("IEEE 6-bus fusion", b.Plant(model, model.equilibrium(1), P0=1), u=1)

steps, runs = 120, 100
record = ["plant.x", "estimator.x1"]
metrics = {"MSE": MSE("plant.x", "estimator.x", skip=40)}
variants, extras = wind_fusion.variants, wind_fusion.extras
