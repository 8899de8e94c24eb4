import json
import zipfile

import numpy as np
import pytest

import stored
from gridloop import blocks as b
from gridloop.experiments import Report, Sweep
from gridloop.formats import storage
from gridloop.solver import Result, Simulation, simulate
from support import ROOT, chain

OLD = ROOT / "tests" / "files" / "format-1"


@pytest.fixture(params=["format 1", "today"])
def folder(request, tmp_path):
    if request.param == "format 1":
        return OLD
    for name, thing in stored.objects().items():
        thing.save(tmp_path / f"{name}.npz")
    return tmp_path


def test_every_kind_opens_whole(folder):
    result = Result.load(folder / "result.npz")
    assert result["delay.y"].ravel().tolist() == [0, 2, 4, 6]
    assert (result.seed, result.runs, result.t[-1]) == (5, None, 1.5)
    assert result.blocks["gain"]["parameters"] == {"K": 2}
    assert result.version[0].isdigit()

    report = Report.load(folder / "report.npz")
    assert report.values("twice", "level").tolist() == [3, 3, 3]
    assert report.difference("once", "curve").mean.tolist() == [0, -1, -2, -3]
    assert report.mean("once", "ends").tolist() == [0, 3]
    assert (report.seed, report.runs, report.steps) == (5, 3, 4)
    assert report.to_html().count("<img") == 3

    sweep = Sweep.load(folder / "sweep.npz")
    assert sweep.mean("twice", "level").tolist() == [3, 6]
    assert sweep[4].blocks["twice"]["gain"]["parameters"] == {"K": 4}
    assert sweep.to_html().count("<img") == 3

    sim = Simulation.load(folder / "checkpoint.npz", stored.NOISY)
    for expected in simulate(stored.NOISY, 6, seed=5)["delay.y"][3:]:
        sim.step()
        assert sim["delay.y"] == expected


def test_any_name_and_value_survives(tmp_path):
    d = chain(**{"$array": b.Playback([1, np.nan]), "\ud800$": b.Saturation(np.inf)})
    result = simulate(d, 2, runs=2, seed=2**70)
    result.save(tmp_path / "file")
    loaded = Result.load(tmp_path / "file")
    np.testing.assert_equal(dict(loaded), dict(result))
    np.testing.assert_equal(loaded.blocks, result.blocks)
    assert loaded.seed == 2**70


def test_every_truncation_and_a_flipped_bit_are_refused(tmp_path):
    simulate(chain(one=b.Constant(1.5)), 4).save(path := tmp_path / "file")
    whole = path.read_bytes()
    damaged = [whole[:length] for length in range(0, len(whole), 7)]
    damaged.append(whole.replace(np.float64(1.5).tobytes(), np.float64(1.75).tobytes(), 1))
    for content in damaged:
        path.write_bytes(content)
        with pytest.raises(ValueError, match="file is cut short, damaged or not a gridloop file"):
            Result.load(path)


def rewritten(path, change, members=()):
    with zipfile.ZipFile(OLD / "result.npz") as old, zipfile.ZipFile(path, "w") as new:
        parts = {name: old.read(name) for name in old.namelist()} | dict(members)
        parts["header.json"] = json.dumps(json.loads(parts["header.json"]) | change)
        for name, content in parts.items():
            new.writestr(name, content)
    return path


def test_a_newer_other_or_incomplete_file_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"in format 2, .* Upgrade gridloop"):
        Result.load(rewritten(tmp_path / "file", {"format": 2}))
    with pytest.raises(ValueError, match="holds a report, not a result. Open it with Report.load"):
        Result.load(OLD / "report.npz")
    with pytest.raises(ValueError, match="damaged"):
        Result.load(rewritten(tmp_path / "file", {"content": {}}))


def test_a_pickle_is_never_loaded(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}], object))
    members = {"0.npy": (tmp_path / "objects.npy").read_bytes()}
    with pytest.raises(ValueError, match="allow_pickle"):
        Result.load(rewritten(tmp_path / "file", {}, members))


def test_a_failed_save_leaves_the_earlier_file(tmp_path):
    (tmp_path / "file").write_text("earlier")
    with pytest.raises(ValueError, match="allow_pickle"):
        storage.write(tmp_path / "file", "result", {"a": np.ones(9), "b": np.array([{}])})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
