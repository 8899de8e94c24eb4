import io
import tracemalloc

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop.solver import simulate
from support import chain, feeder_loop


def test_shapes_and_time():
    result = simulate(feeder_loop(), 5, record=["plant.x", "filter.P"])
    assert {port: v.shape for port, v in result.items()} == {
        "plant.x": (5, 4),
        "filter.P": (5, 4, 4),
    }
    np.testing.assert_array_equal(result.t, np.arange(5) * 1e-4)
    assert simulate(feeder_loop(), 5, runs=1)["plant.x"].shape == (1, 5, 4)


def test_only_recorded_ports_take_memory():
    d = feeder_loop()
    simulate(d, 1)
    tracemalloc.start()
    simulate(d, 200_000, record=["plant.x"])
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1.1 * 200_000 * 4 * 8


def test_a_recording_too_large_for_memory_is_refused_with_its_size():
    with pytest.raises(ValueError, match=r"32,000\.0 GB.*record="):
        simulate(feeder_loop(), 10**12, record=["plant.x"])


def test_a_port_that_was_not_recorded_says_so():
    with pytest.raises(KeyError, match=r"'filter\.x' was not recorded"):
        simulate(feeder_loop(), 1, record=["plant.x"])["filter.x"]


@pytest.mark.parametrize(
    "bad",
    [{"steps": 0}, {"steps": 1.5}, {"seed": -1}, {"runs": 0}, {"engine": "c"}, {"workers": 0}],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        simulate(feeder_loop(), **{"steps": 1} | bad)


def test_to_pandas():
    d = chain(0.5, source=b.Playback([[1, 2], [3, np.nan]]))
    frame = simulate(d, 2).to_pandas()
    assert (list(frame), list(frame.index)) == (["source.y[0]", "source.y[1]"], [0, 0.5])
    np.testing.assert_array_equal(frame, [[1, 2], [3, np.nan]])
    assert simulate(d, 2, runs=3).to_pandas().loc[(2, 0.5), "source.y[0]"] == 3


def test_a_plot_puts_each_estimate_over_its_state():
    result = simulate(feeder_loop(), 50)
    axes = result.plot().axes
    assert [panel.get_ylabel() for panel in axes] == [f"Δv{i} (V)" for i in (1, 2, 3, 4)]
    assert axes[-1].get_xlabel() == "time (ms)"
    curves = {line.get_label(): line.get_ydata() for line in axes[2].lines}
    np.testing.assert_equal(curves, {p: result[p][:, 2] for p in ("plant.x", "filter.x")})


def test_a_name_is_not_read_as_mathematics():
    figure = simulate(chain(**{r"_$\nonsense{$": b.Constant(1)}), 2).plot()
    figure.savefig(io.BytesIO())
    assert "nonsense" in figure.legends[0].get_texts()[0].get_text()
