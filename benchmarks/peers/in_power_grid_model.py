"""PMU state estimation by power-grid-model's iterative linear method, in one batch."""

import numpy as np
import power_grid_model as pgm

VOLTS = 1e3  # on its base of 1 MVA, an ohm is then one per unit
AMPS = 1e6 / VOLTS / 3**0.5


def estimator(flow, R, readings, stand_ins):
    """A function that gives the voltages of each frame, from a PMU at every bus of a flow.

    It refuses a frame with an unseen bus, so each lost voltage has a stand-in of tiny weight.
    """
    n, branches, ids = len(flow.V), np.arange(len(flow.ends)), iter(range(1 << 30))

    def table(kind, count, **columns):
        rows = pgm.initialize_array("input", kind, count)
        for name, values in {"id": np.fromiter(ids, int, count), **columns}.items():
            rows[name] = values
        return kind, rows

    first, second = flow.ends.T
    ff, ft, tf, tt = (
        np.ravel(Y.tocsr()[branches, end]) for Y in (flow.Yf, flow.Yt) for end in (first, second)
    )
    tap = np.sqrt(abs(tt / ff)) * np.exp(0.5j * np.angle(ft / tf))
    z, shunt = -1 / (tf * tap), 2 * (tt + tf * tap)
    # The readings go bus by bus: its voltage, and then its branch ends.
    order = np.argsort(np.r_[np.arange(n), flow.ends.ravel()], kind="stable")
    phasors = readings.view(complex)[:, np.argsort(order)]
    V, currents, sigma = phasors[:, :n], phasors[:, n:], R**0.5
    tables = dict([
        table("node", n, u_rated=VOLTS),
        table(
            "generic_branch", len(z), from_node=first, to_node=second, from_status=1, to_status=1,
            r1=z.real, x1=z.imag, g1=shunt.real, b1=shunt.imag, k=abs(tap), theta=np.angle(tap),
        ),
        table("source", 1, node=0, status=1, u_ref=1),
        # Without an unmeasured load, it would take a bus's injection to be zero.
        table("sym_load", n, node=np.arange(n), status=1, type=0),
        table("sym_voltage_sensor", n, measured_object=np.arange(n)),
        table(
            "sym_current_sensor", 2 * len(z), measured_object=n + branches.repeat(2),
            measured_terminal_type=np.tile([0, 1], len(z)),
            angle_measurement_type=pgm.AngleMeasurementType.global_angle,
        ),
    ])  # fmt: skip
    model = pgm.PowerGridModel(tables)
    lost, V = np.isnan(V), np.where(np.isnan(V), stand_ins, V)
    gone, currents = np.isnan(currents), np.nan_to_num(currents, nan=1)
    frames = {
        "sym_voltage_sensor": {
            "u_sigma": VOLTS * np.where(lost, 1e3, 1) * sigma,
            "u_measured": VOLTS * abs(V),
            "u_angle_measured": np.angle(V),
        },
        "sym_current_sensor": {
            "i_sigma": np.where(gone, np.inf, AMPS * sigma),
            "i_angle_sigma": sigma / np.maximum(abs(currents), sigma),
            "i_measured": AMPS * abs(currents),
            "i_angle_measured": np.angle(currents),
        },
    }
    frames = {k: {c: np.ascontiguousarray(v) for c, v in t.items()} for k, t in frames.items()}

    def work():
        nodes = model.calculate_state_estimation(
            update_data=frames,
            calculation_method="iterative_linear",
            error_tolerance=1e-6,
            output_component_types={"node": ["u_pu", "u_angle"]},
        )["node"]
        return nodes["u_pu"] * np.exp(1j * nodes["u_angle"])

    return work
