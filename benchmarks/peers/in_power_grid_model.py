"""State estimation by power-grid-model, in one batch."""

import numpy as np
import power_grid_model as pgm

VOLTS = 1e3  # on its base of 1 MVA, an ohm is then one per unit
AMPS = 1e6 / VOLTS / 3**0.5


def estimator(flow, R, readings, stand_ins):
    """A function that gives the voltages of each frame, from a PMU at every bus of a flow.

    It refuses a frame with an unseen bus, so each lost voltage has a stand-in of tiny weight.
    """
    table, tables = network(flow)
    n, branches = len(flow.V), np.arange(len(flow.ends))
    # The readings go bus by bus: its voltage, and then its branch ends.
    order = np.argsort(np.r_[np.arange(n), flow.ends.ravel()], kind="stable")
    phasors = readings.view(complex)[:, np.argsort(order)]
    V, currents, sigma = phasors[:, :n], phasors[:, n:], R**0.5
    tables |= dict([
        table(
            "sym_current_sensor", 2 * len(branches), measured_object=n + branches.repeat(2),
            measured_terminal_type=np.tile([0, 1], len(branches)),
            angle_measurement_type=pgm.AngleMeasurementType.global_angle,
        ),
    ])  # fmt: skip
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
    return batch(tables, frames, "iterative_linear")


def scada(flow, R, V, at_buses, at_ends, method):
    """The same from each bus's size of voltage and power, and the power at each end of a branch."""
    table, tables = network(flow)
    n, count, kinds = len(flow.V), len(flow.ends), pgm.MeasuredTerminalType
    places = np.r_[np.arange(n), n + np.arange(count).repeat(2)]
    terminals = np.r_[[kinds.node] * n, [kinds.branch_from, kinds.branch_to] * count]
    sensors = {"measured_object": places, "measured_terminal_type": terminals}
    tables |= [table("sym_power_sensor", len(places), **sensors)]
    S, sigma = 1e6 * np.c_[at_buses, at_ends], R**0.5
    frames = {
        "sym_voltage_sensor": {"u_sigma": np.full(V.shape, VOLTS * sigma), "u_measured": VOLTS * V},
        "sym_power_sensor": {"p_measured": S.real, "q_measured": S.imag}
        | dict.fromkeys(("p_sigma", "q_sigma"), np.full(S.shape, 1e6 * sigma)),
    }
    return batch(tables, frames, method)


def network(flow):
    """A function that makes a table with new IDs, and the grid's tables with its voltmeters."""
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
    grounded = flow.Y.diagonal() - np.bincount(first, ff.real, n) - np.bincount(second, tt.real, n)
    grounded -= 1j * (np.bincount(first, ff.imag, n) + np.bincount(second, tt.imag, n))
    slack = np.setdiff1d(np.arange(n), np.r_[flow.pv, flow.pq])[0]
    return table, dict([
        table("node", n, u_rated=VOLTS),
        table(
            "generic_branch", len(z), from_node=first, to_node=second, from_status=1, to_status=1,
            r1=z.real, x1=z.imag, g1=shunt.real, b1=shunt.imag, k=abs(tap), theta=np.angle(tap),
        ),
        table("source", 1, node=slack, status=1, u_ref=1),
        # Without an unmeasured load, it would take a bus's injection to be zero.
        table("sym_load", n, node=np.arange(n), status=1, type=0),
        table("shunt", n, node=np.arange(n), status=1, g1=grounded.real, b1=grounded.imag),
        table("sym_voltage_sensor", n, measured_object=np.arange(n)),
    ])  # fmt: skip


def batch(tables, frames, method):
    model = pgm.PowerGridModel(tables)
    frames = {k: {c: np.ascontiguousarray(v) for c, v in t.items()} for k, t in frames.items()}

    def work():
        nodes = model.calculate_state_estimation(
            update_data=frames,
            calculation_method=method,
            error_tolerance=1e-6,
            output_component_types={"node": ["u_pu", "u_angle"]},
        )["node"]
        return nodes["u_pu"] * np.exp(1j * nodes["u_angle"])

    return work
