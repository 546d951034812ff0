import io
import json
import pickle
import pickletools

import numpy as np
import pytest
from stored.samples import FOLDER, answers, make

from vcqr._storage import FORMAT_VERSION, restore


def load(version):
    return pickle.loads((FOLDER / f"format{version}.pkl").read_bytes())


@pytest.mark.parametrize("version", [*range(1, FORMAT_VERSION + 1), "5_unpacked", "5_binned"])
def test_each_format_gives_the_answers_it_was_stored_with(version):
    stored, expected = load(version), json.loads((FOLDER / f"format{version}.json").read_text())
    found = answers(stored)
    if version == 4:  # Its curves were fitted by a second estimator, which has been replaced.
        curves = stored["panel result"].predict({"dose": 1})
        moves = (
            found["refitted curves"] - np.array(expected.pop("refitted curves"))
        ) / curves.std_error.ravel()
        assert (np.abs(moves) < 1).all()
        assert "vcqr 0.2.0" in " ".join(stored["plain result"].methods().split())
        assert "partialling" not in stored["plain result"].methods()
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-6, err_msg=name)
    result = stored["clustered result"]
    assert "site[c]" in result.summary()
    assert (np.diff(result.band()) > np.diff(result.conf_int())).all()
    assert not result.estimate.flags.writeable
    assert stored["search"].get_params()["progress"] is False


@pytest.mark.parametrize("version", range(1, 4))
def test_an_earlier_result_must_be_refitted_to_predict(version):
    result = load(version)["plain result"]
    with pytest.raises(ValueError, match="must be refitted"):
        result.predict()
    assert "local linear" in " ".join(result.methods().split())
    assert "vcqr 0.1.0" in " ".join(result.methods().split())
    assert len(result.average().to_frame()) == 2


def fields_in(stream):
    """Every (kind, field) that a pickle holds."""
    found = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            return record if module == "vcqr._storage" else super().find_class(module, name)

    def record(kind, version, fields):
        found.update((kind, field) for field in fields)
        return restore(kind, version, fields)

    Recorder(io.BytesIO(stream)).load()
    return found


def test_a_change_in_what_is_stored_needs_a_new_format():
    sample = (FOLDER / f"format{FORMAT_VERSION}.pkl").read_bytes()
    assert fields_in(pickle.dumps(make())) == fields_in(sample)


def test_a_pickle_names_no_module_that_might_move():
    texts = {
        text for _, text, _ in pickletools.genops(pickle.dumps(make())) if isinstance(text, str)
    }
    assert {text for text in texts if text.startswith("vcqr")} == {"vcqr._storage"}


def test_tests_and_contrasts_stored_on_their_own_in_format_1():
    """The file has the contrast and the test below, made from format 1's clustered result."""
    stored = pickle.loads((FOLDER / "format1_outcomes.pkl").read_bytes())
    result = load(1)["clustered result"]
    for old, new in zip(
        stored, (result.contrast([1, -1, 0]), result.curve_test("constant")), strict=True
    ):
        for outcome in (old, pickle.loads(pickle.dumps(old))):
            np.testing.assert_allclose(outcome.p_value, new.p_value, rtol=1e-9)
            assert not outcome.flagged.any()
            assert "p-value" in repr(outcome)
