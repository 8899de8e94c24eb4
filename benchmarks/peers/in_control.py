import control as ct
import numpy as np
from by_hand import A, B, C, F, noise, riccati

NOTE = ""


def signals(*names):
    return [f"{name}[{i}]" for name in names for i in range(4)]


# An interconnection evaluates outputs many times a step, so the gain is kept in the state.
def pack(prior, P):
    K, P = riccati(P)
    return np.concatenate([prior, K.ravel(), P.ravel()])


def correct(t, state, yu, params):
    prior = state[:4]
    return prior + state[4:20].reshape(4, 4) @ (yu[:4] - C @ prior)


def predict(t, state, yu, params):
    return pack(A @ correct(t, state, yu, params) + B @ yu[4:], state[20:].reshape(4, 4))


def block(update, output, inputs, outputs, states=None):
    inputs, outputs = signals(*inputs), signals(outputs)
    return ct.nlsys(update, output, inputs=inputs, outputs=outputs, states=states, dt=1)


def build(steps):
    plant = block(lambda t, x, un, _: A @ x + B @ un[:4] + un[4:], None, "un", "x", 4)
    sensor = block(None, lambda t, x, xw, _: C @ xw[:4] + xw[4:], "xw", "y")
    kalman = block(predict, correct, "yu", "e", 36)
    controller = block(None, lambda t, x, e, _: F @ e, "e", "u")
    loop = ct.interconnect(
        [plant, sensor, kalman, controller], inputs=signals("n", "w"), outputs=signals("x", "e")
    )
    start = np.concatenate([np.ones(4), pack(np.zeros(4), np.eye(4))])

    def run():
        out = ct.input_output_response(loop, np.arange(steps), np.hstack(noise(steps)).T, start)
        return out.outputs[:4].T, out.outputs[4:].T

    return run
