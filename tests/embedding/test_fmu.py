"""FMUs, as FMPy sees them."""

from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu

import hybridlang

MICROGRID = Path(__file__).parents[2] / "examples/shs_microgrid/model.hyb"


@pytest.fixture(scope="module")
def microgrid():
    return hybridlang.load(MICROGRID)


@pytest.mark.parametrize(("name", "version"), [("ball", 3), ("ball", 2), ("relay", 2), ("plant", 3), ("microgrid", 3)])
def test_an_fmu_is_valid_and_simulates_like_the_model(request, tmp_path, name, version):
    model = request.getfixturevalue(name)
    file = str(model.compile(tmp_path / "m.fmu", target="fmu", fmi=version))
    assert validate_fmu(file) == []
    params = {"ball": {"e": 0.6}, "plant": {"R": 4}}.get(name, {})
    until = model.prepare({}).until
    run = model.simulate(seed=7, every=until / 50, params=params)
    result = fmpy.simulate_fmu(file, output_interval=until / 50, start_values={"seed": 7, **params})
    compared = [index for index, column in enumerate(run.columns) if column.name in result.dtype.names]
    assert len(compared) >= 3
    for index in compared:
        np.testing.assert_allclose(result[run.columns[index].name], run.values[0, :, index], rtol=1e-9, atol=1e-7)
    assert fmpy.read_model_description(file).description == (model.manifest.doc or "")


@pytest.mark.parametrize("version", [2, 3])
def test_inputs_states_and_a_run_with_no_end(relay, tmp_path, version):
    file = str(relay.compile(tmp_path, target="fmu", fmi=version))
    description = fmpy.read_model_description(file)
    fmu = fmpy.instantiate_fmu(fmpy.extract(file, tmp_path / "open"), description)
    at = {each.name: [each.valueReference] for each in description.modelVariables}
    get, put = (fmu.getReal, fmu.setReal) if version == 2 else (fmu.getFloat64, fmu.setFloat64)
    if version == 2:
        fmu.setupExperiment()
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()
    fmu.doStep(0, 1)
    saved = fmu.deserializeFMUState(fmu.serializeFMUState(fmu.getFMUState()))
    put(at["supply"], [1.5])
    fmu.doStep(1, 99)
    assert get(at["T"]) == pytest.approx([1.5])
    fmu.setFMUState(saved)
    fmu.doStep(1, 9)
    assert get(at["T"]) == pytest.approx([relay.estimate()["last"].mean], rel=1e-5)
    fmu.freeInstance()
