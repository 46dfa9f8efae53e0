import numpy as np
import pytest
from scipy.io import savemat

from factory.rated.databases import open_database
from tests.support import public_data, refusal, run, run_json

TABLES = (
    "cid22-header image-name-with-reference label-spellings pyiqa-header repeated-unused-column"
)
SAMPLES = ["clive-layout", "pipal-layout", *(f"table-{name}" for name in TABLES.split())]


def touch(folder, *paths):
    for path in paths:
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).touch()


def rewrite_header(table, header):
    table.write_text("\n".join([header, *table.read_text().splitlines()[1:]]))


@pytest.mark.parametrize("name", SAMPLES)
def test_the_sample_databases(name):
    folder = public_data(f"inputs/{name}")
    expected = public_data(f"inputs/{name}.expected.txt")
    assert len(open_database(str(folder)).images) == 8
    if "SRCC" in expected.read_text():
        whole, *subsets = run_json("evaluate", folder, "--method", "psnr")
        assert whole["srcc"] == pytest.approx(0.8571, abs=1e-4)
        assert len(subsets) <= 1


def test_live_challenge_leaves_out_its_practice_images(tmp_path):
    names = [f"t{n}.bmp" for n in range(7)] + ["3.bmp", "4.JPG"]
    touch(tmp_path, "Data/x", "Images/t0.bmp", "Images/3.bmp", "Images/4.JPG")
    savemat(tmp_path / "Data/AllImages_release.mat", {"AllImages_release": np.array(names, object)})
    savemat(tmp_path / "Data/AllMOS_release.mat", {"AllMOS_release": np.arange(9.0)})
    for where in (tmp_path, tmp_path / "Data/AllMOS_release.mat"):
        rated = open_database(str(where)).images
        assert [(r.image.name, r.opinion) for r in rated] == [("3.bmp", 7), ("4.JPG", 8)]


def test_pipals_images_are_found_in_all_its_folders(tmp_path):
    touch(tmp_path, "Train_Label/A1.txt", "Train_Ref/A1.bmp")
    touch(tmp_path, "Distortion_1/A1_00_00.bmp", "Distortion_3/A1_05_10.bmp")
    (tmp_path / "Train_Label/A1.txt").write_text("A1_00_00.bmp,1520.5\nA1_05_10.bmp,1400\n")
    found = [
        (r.reference.name, r.distortion, r.opinion) for r in open_database(str(tmp_path)).images
    ]
    assert found == [("A1.bmp", "00", 1520.5), ("A1.bmp", "05", 1400)]


@pytest.mark.parametrize(
    "header",
    [
        "image_name,reference,distortion,dmos",
        "dist_name,ref_name,distortion,dmos",
        "distorted_img,reference_img,encoder,dmos",
        "image,reference,distortion,dmos,note,note",
    ],
)
def test_other_headings_and_spellings_mean_the_same(rated, header):
    before = open_database(str(rated))
    rewrite_header(rated, header)
    rated.write_text(
        rated.read_text().replace(",noise,8", ",Noise.,8").replace(",noise,6", ",ｎoise,6")
    )
    assert open_database(str(rated)) == before


def test_options_name_the_columns_that_a_refusal_lists(rated):
    before = run_json("evaluate", rated, "--method", "psnr")
    rewrite_header(rated, "File,Source,distortion,Mean Error")
    arguments = "evaluate", rated, "--method", "psnr"
    assert "columns are 'File', 'Source', 'distortion', 'Mean Error'" in refusal(*arguments)
    arguments += "--column", "image=file", "--column", "reference=Source"
    arguments += "--column", "score=Mean Error"
    assert "does not say which scores are better" in refusal(*arguments, status=2)
    assert run_json(*arguments, "--direction", "lower") == before


def test_a_misnamed_direction_is_warned_of_and_can_be_overruled(rated, tmp_path):
    assert "wrong way" not in run("evaluate", rated, "--method", "psnr").stderr
    rewrite_header(rated, "image,reference,distortion,mos")
    assert "psnr correlates the wrong way" in run("evaluate", rated, "--method", "psnr").stderr
    log = run("train", rated, tmp_path / "run", "--epochs", 0, status=2).stderr
    assert "psnr correlates the wrong way" in log
    assert run_json("evaluate", f"{rated}:lower", "--method", "psnr")[0]["srcc"] > 0.5
