"""Custom blocks: the library's Kalman filter is slower, and holds its output for a step."""

import logging
import os

import jax
import jax.numpy as jnp
import jaxonomy
import numpy as np
from by_hand import A, B, C, F, Q, R, noise
from jaxonomy.framework import DependencyTicket

NOTE = ""
logging.getLogger("jaxonomy").setLevel(logging.WARNING)
# Lets XLA compile a loop of this size as one function, instead of dispatching each operation.
os.environ["XLA_FLAGS"] = (
    f"--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold={2**30}"
)
jax.config.update("jax_platforms", "cpu")
jax.config.update("jax_enable_x64", True)


def dot(M, N):
    """At this size XLA makes faster code of a sum of products than of @."""
    return (M * N).sum(-1) if N.ndim == 1 else (M[:, :, None] * N).sum(1)


def riccati(P):
    for c, r in zip(C, np.diag(R), strict=True):  # scalar updates keep LAPACK out of the loop
        Pc = dot(P, c)
        P = P - jnp.outer(Pc, Pc) / (dot(Pc, c) + r)
    K = dot(P, C.T / np.diag(R))
    P = dot(dot(A, P), A.T) + Q
    return K, (P + P.T) / 2


class Block(jaxonomy.LeafSystem):
    """Its output reads the first `direct` inputs; its update reads them all."""

    def __init__(self, name, inputs, direct, output, update=None, start=None, noise=None):
        super().__init__(name=name)
        for _ in range(inputs):
            self.declare_input_port()
        if noise is not None:
            self.declare_dynamic_parameter("noise", noise)
        if update:
            self.declare_discrete_state(default_value=start, as_array=False)
            self.declare_periodic_update(update, period=1.0, offset=1.0)
        needs = [DependencyTicket.xd, *(port.ticket for port in self.input_ports[:direct])]
        self.declare_output_port(
            output, requires_inputs=list(range(direct)), prerequisites_of_calc=needs
        )


def state_of(t, state, *_, noise):
    return state.discrete_state[0]


def move(t, state, u, noise):
    x, k = state.discrete_state
    return dot(A, x) + dot(B, u) + noise[k], k + 1


def sense(t, state, x, noise):
    return dot(C, x) + noise[state.discrete_state]


def count(t, state, x, noise):
    return state.discrete_state + 1


def correct(t, state, y, *_):
    prior, K, _ = state.discrete_state
    return prior + dot(K, y - dot(C, prior))


def predict(t, state, y, u):
    return dot(A, correct(t, state, y)) + dot(B, u), *riccati(state.discrete_state[2])


def build(steps):
    blank, zero = jnp.zeros((steps, 4)), jnp.array(0)
    builder = jaxonomy.DiagramBuilder()
    plant, sensor, kalman, controller = chain = [
        Block("plant", 1, 0, state_of, move, (jnp.ones(4), zero), blank),
        Block("sensor", 1, 1, sense, count, zero, blank),
        Block("filter", 2, 1, correct, predict, (jnp.zeros(4), *riccati(jnp.eye(4)))),
        Block("controller", 1, 1, lambda t, state, estimate: dot(F, estimate)),
    ]
    builder.add(*chain)
    for source, sink in zip(chain, [*chain[1:], plant], strict=True):
        builder.connect(source.output_ports[0], sink.input_ports[0])
    builder.connect(controller.output_ports[0], kalman.input_ports[1])
    diagram = builder.build()
    start = diagram.create_context()
    options = jaxonomy.SimulatorOptions(
        recorded_signals={"x": plant.output_ports[0], "estimate": kalman.output_ports[0]},
        buffer_length=steps + 2,  # a full buffer drops every other sample
        return_context=False,
        validate=False,
    )

    def run():  # the first call compiles, and later ones reuse its kernel
        context = start
        for block, drawn in zip((plant, sensor), noise(steps), strict=True):
            own = context[block.system_id].with_parameter("noise", jnp.asarray(drawn))
            context = context.with_subcontext(block.system_id, own)
        out = jaxonomy.simulate(diagram, context, (0.0, float(steps)), options).outputs
        return np.asarray(out["x"])[:steps], np.asarray(out["estimate"])[:steps]

    return run
