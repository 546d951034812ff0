"""Every way to pass variants and people gives the same scan, or a clear refusal."""

import pickle

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from cases.dask_cluster import local_client
from joblib import parallel_config
from scan.cohorts import AGE, CONTROLS, G, N, Y, assert_same, genotypes
from scipy import sparse

import vcqr

FOUND = vcqr.scan(G, Y, AGE, CONTROLS)
IDS = [f"id{k}" for k in range(N)]
PEOPLE = pd.DataFrame({"y": Y, "age": AGE, "a": CONTROLS[:, 0], "b": CONTROLS[:, 1]}, IDS)


class Sliced:
    """As HDF5 and Zarr arrays are read."""

    shape = G.shape

    def __getitem__(self, block):
        assert block[0] == slice(None)
        return G[block].astype(">i2")


def write(path, variants=G, **properties):
    p = variants.shape[1]
    labels = {"sid": [f"rs{j}" for j in range(p)], "bp_position": 100 * np.arange(p)}
    labels |= {"iid": IDS, "chromosome": [str(1 + j // 60) for j in range(p)]}
    to_bed(path / "calls.bed", variants, labels | properties)
    return path / "calls.bed"


@pytest.mark.parametrize(
    "form",
    [np.asfortranarray, np.float32, np.uint64, np.ndarray.tolist, sparse.coo_array, pd.DataFrame],
)
def test_containers(form):
    assert_same(vcqr.scan(form(G), Y, AGE, CONTROLS), FOUND)


def test_files_and_things_that_slice(tmp_path):
    np.save(tmp_path / "calls.npy", G)
    for variants in Sliced(), np.load(tmp_path / "calls.npy", mmap_mode="r"), write(tmp_path):
        assert_same(vcqr.scan(variants, Y, AGE, CONTROLS), FOUND)


def test_missing_calls_take_the_mean(tmp_path):
    absent = np.random.default_rng(0).random(G.shape) < np.linspace(0, 0.6, G.shape[1])
    masked = np.ma.masked_array(G, absent)
    expected = vcqr.scan(np.where(absent, masked.mean(axis=0), G), Y, AGE, CONTROLS)
    coded = masked.filled(-127)
    for variants in masked, coded, np.where(absent, np.nan, G), write(tmp_path, coded):
        found = vcqr.scan(variants, Y, AGE, CONTROLS)
        assert_same(found, expected, rtol=0.02)
        np.testing.assert_allclose(found.to_frame()["missing"], absent.mean(axis=0))
        np.testing.assert_allclose(found.to_frame()["frequency"], masked.mean(axis=0) / 2)
        np.testing.assert_allclose(
            found.infer([140], at=50).estimate, expected.infer([140], at=50).estimate, rtol=1e-6
        )


def test_people_are_matched_by_id(tmp_path):
    order = np.random.default_rng(1).permutation(N)[:2500]
    strangers = PEOPLE.iloc[:7].rename(lambda name: f"not {name}")
    people = pd.concat([strangers, PEOPLE.iloc[order]])
    expected = vcqr.scan(G[order], Y[order], AGE[order], CONTROLS[order])
    path, both = write(tmp_path, fid=["f"] * N), pd.concat({"f": people})
    for arguments in [
        ("y", "age", people),
        ("y", "age", both),
        (people["y"], people["age"].tolist(), people[["a", "b"]].to_numpy()),
    ]:
        found = vcqr.scan(path, *arguments)
        assert_same(found, expected, rtol=1e-6)
    text = " ".join(found.summary().split())
    assert "2,500 people were matched by id. Left out: 500 of the .fam" in text
    assert "and 7 responses" in text
    assert found.to_frame().loc[70, ["name", "chromosome", "position"]].tolist() == [
        "rs70",
        "2",
        7000,
    ]


def test_rows_that_lack_a_value_are_refused_or_dropped():
    people = PEOPLE.assign(site=np.resize(list("xyz"), N), age=np.where(AGE > 75, np.nan, AGE))
    with pytest.raises(ValueError, match='missing="drop"'):
        vcqr.scan(G, "y", "age", people)
    found = vcqr.scan(G, "y", "age", people, missing="drop")
    assert_same(found, vcqr.scan(G[AGE <= 75], "y", "age", people.dropna()))
    assert f"dropping {(AGE > 75).sum()} incomplete" in found.summary()


def test_variants_that_cannot_be_tested_get_a_reason():
    rare = np.isin(np.arange(N), [4, 5, 6])
    odd = np.column_stack([0 * Y, Y * np.nan, rare, 2 * CONTROLS[:, 0] + 1, G[:, 3]])
    found = vcqr.scan(odd, Y, AGE, CONTROLS)
    kinds = [reason.partition(":")[0] for reason in found.to_frame()["reason"]]
    assert kinds == ["constant", "constant", "few carriers", "not identified", ""]
    assert np.isnan([*found.p_value[:4], *found.p_varying[:4]]).all()
    assert found.p_value[4] == FOUND.p_value[3]
    nothing = vcqr.scan(odd[:, :2], Y, AGE)
    assert np.isnan(nothing.inflation)
    assert "2 variants have the reason constant" in nothing.summary()


@pytest.mark.parametrize("code", [-9, -1, 3, 99])
def test_a_code_for_missing_calls_is_noticed(code):
    variants = G.copy()
    variants[::50, :4] = code
    with pytest.warns(vcqr.InferenceWarning, match="4 variants have the reason odd code"):
        reasons = vcqr.scan(variants, Y, AGE, CONTROLS).to_frame()["reason"]
    assert np.flatnonzero(reasons.str.startswith("odd code")).tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": Y[1:], "index": None}, "y has 2,999 values, but variants has 3,000 rows"),
        ({"controls": CONTROLS[1:]}, "but controls has 2,999 rows"),
        ({"variants": G[:, 0]}, "variants must be two-dimensional"),
        ({"variants": G.astype(str)}, "variants must"),
        ({"variants": pd.DataFrame(G, IDS[::-1]), "y": PEOPLE["y"]}, "different order"),
        ({"columns": slice(150, 200)}, "columns must be a slice"),
        ({"columns": slice(0, 9, 2)}, "columns must be a slice"),
        ({"columns": [1, 2]}, "columns must be a slice"),
        ({"y": np.ones(N)}, "y is constant"),
        ({"quantiles": 0.001}, "too few beyond"),
        ({"controls": np.eye(N)[:, :500]}, "500 controls are too many"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        vcqr.scan(**{"variants": G, "y": Y, "index": AGE} | arguments)


def test_bad_files_and_ids_are_refused(tmp_path):
    path = write(tmp_path)
    with pytest.raises(ValueError, match="The id id0 is twice in the row labels"):
        vcqr.scan(path, PEOPLE["y"].rename({"id1": "id0"}))
    with pytest.raises(ValueError, match="No row label is an id"):
        vcqr.scan(path, PEOPLE["y"].rename(str.upper))
    with pytest.raises(ValueError, match=r"The id id2 is twice in the \.fam"):
        vcqr.scan(write(tmp_path, iid=["id2", *IDS[1:]]), PEOPLE["y"])
    path.write_bytes(path.read_bytes()[:-10])
    with pytest.raises(ValueError, match="truncated"):
        vcqr.scan(path, Y)
    with pytest.raises(ValueError, match=r"valid \.bed file"):
        vcqr.scan(path.with_suffix(".fam"), Y)


def test_the_results_do_not_depend_on_the_split_or_the_workers(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("vcqr._scan.run._BLOCK_CELLS", 1)
    path = write(tmp_path, genotypes(3, 1100, 0.002, 0.1))
    whole = vcqr.scan(path, Y, AGE, CONTROLS, progress=True)
    assert "18/18" in capsys.readouterr().err
    shares = slice(1), slice(1, 333), slice(333, 9999)
    parts = [vcqr.scan(path, Y, AGE, CONTROLS, columns=share).to_frame() for share in shares]
    pd.testing.assert_frame_equal(pd.concat(parts), whole.to_frame(), check_exact=True)
    for backend in "threading", "loky":
        with parallel_config(backend=backend):
            assert_same(vcqr.scan(path, Y, AGE, CONTROLS, n_jobs=2), whole)
    with (
        local_client(n_workers=2, processes=False, protocol="tcp"),
        parallel_config(backend="dask"),
    ):
        assert_same(vcqr.scan(path, Y, AGE, CONTROLS), whole)


def test_hits_go_on_to_infer(tmp_path):
    found = vcqr.scan(write(tmp_path), "y", "age", PEOPLE, [0.3, 0.6], columns=slice(2, 20))
    table = PEOPLE.assign(rs8=G[:, 8], rs3=G[:, 3])
    expected = vcqr.infer(table, "y", "age", ["rs8", "rs3"], [30, 70], [0.3, 0.6])
    for result in found, pickle.loads(pickle.dumps(found)):
        curves = result.infer(["rs8", 3], at=[30, 70])
        assert curves.targets == expected.targets
        np.testing.assert_allclose(curves.conf_int(), expected.conf_int(), rtol=1e-5)
    with pytest.raises(ValueError, match="0 of the variants in this scan are 'rs1'"):
        found.infer("rs1")


def test_a_pickle_keeps_the_tests_and_not_the_variants():
    stored = pickle.loads(pickle.dumps(FOUND))
    assert stored.summary() == FOUND.summary()
    with pytest.raises(ValueError, match="does not hold the variants"):
        stored.infer([3])


@pytest.mark.parametrize("kind", ["manhattan", "qq"])
def test_plots_show_the_hits_and_thin_the_rest(kind, tmp_path):
    from matplotlib import pyplot

    found = vcqr.scan(write(tmp_path), Y, AGE, CONTROLS)
    ax = found.plot(kind)
    assert ax.dataLim.y1 == pytest.approx(-np.log10(min(*found.p_value, *found.p_varying)), rel=0.1)
    if kind == "manhattan":
        assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "2", "3"]
    many, p = pickle.loads(pickle.dumps(FOUND)), np.random.default_rng(0).random(10**6)
    p[777] = 1e-12
    vars(many).update(columns=range(len(p)), _table={"p_value": p, "p_varying": p})
    ax = many.plot(kind)
    assert ax.dataLim.y1 == pytest.approx(12)
    assert sum(len(line.get_xdata()) for line in ax.lines) < 150_000
    pyplot.close("all")
