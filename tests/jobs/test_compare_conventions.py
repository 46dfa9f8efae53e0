"""`compare` at full depth, and as restoration papers do it."""

import imagecodecs
import numpy as np
import pytest
from PIL import Image
from skimage.color import rgb2ycbcr
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import iqa_factory as iqa
from factory.images import load
from factory.images.pixels import GREY_WEIGHTS
from tests.support import photograph, public_data, refusal, run, run_json


def theirs(reference, image, peak=255):
    window = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False}
    return (
        peak_signal_noise_ratio(reference, image, data_range=peak),
        structural_similarity(reference, image, data_range=peak, **window),
    )


def test_sixteen_bits_count_for_psnr_and_ssim_and_other_metrics_say_that_they_do_not(tmp_path):
    reference = photograph().astype(np.uint16) * 256 + 99
    noisy = reference + np.random.default_rng(0).integers(0, 90, reference.shape, np.uint16)
    for name, samples in {"a.png": reference, "b.png": noisy}.items():
        (tmp_path / name).write_bytes(imagecodecs.png_encode(samples))
    arguments = "compare", tmp_path / "a.png", tmp_path / "b.png", "--metric", "psnr"
    (record,) = run_json(*arguments, "--metric", "ssim")
    assert record["psnr"] == pytest.approx(peak_signal_noise_ratio(reference, noisy), abs=1e-6)
    ssim = theirs(reference @ np.array(GREY_WEIGHTS), noisy @ np.array(GREY_WEIGHTS), 65535)[1]
    assert 1 - record["ssim"] == pytest.approx(1 - ssim, rel=1e-3)
    assert not run(*arguments).stderr
    assert "cut to 8 bits for gmsd" in run(*arguments, "--metric", "gmsd").stderr


@pytest.mark.parametrize("mode", ["RGB", "L"])
def test_luma_without_its_border_agrees_with_scikit_image(tmp_path, mode):
    def luma(image):
        plane = rgb2ycbcr(np.array(image))[..., 0] if mode == "RGB" else np.array(image, float)
        return plane[4:-4, 4:-4]

    expected = []
    for folder in ("hr", "sr"):
        (tmp_path / folder).mkdir()
    for number in range(2):
        sharp = Image.fromarray(photograph(number)).convert(mode)
        enlarged = sharp.reduce(4).resize(sharp.size)
        sharp.save(tmp_path / f"hr/{number}.png")
        enlarged.save(tmp_path / f"sr/{number}_x4.png")
        expected.append(theirs(luma(sharp), luma(enlarged)))
    arguments = "compare", tmp_path / "hr", tmp_path / "sr", "--strip-suffix", "_x4"
    arguments += "--channel", "y", "--crop", 4
    scores = [(record["psnr"], record["ssim"]) for record in run_json(*arguments)]
    assert np.array(scores) == pytest.approx(np.array(expected), abs=1e-6)
    last_line = run(*arguments).stdout.splitlines()[-1].split()
    assert last_line == ["mean", *(f"{mean:.4f}" for mean in np.mean(expected, 0))]
    assert "is for psnr and ssim" in refusal(*arguments, "--metric", "gmsd", status=2)
    assert "too small" in run(*arguments, "--crop", 99, status=1).stderr


@pytest.mark.parametrize(("case", "psnr"), [("sixteen-bit", 70.31), ("twelve-in-sixteen", 64.26)])
def test_the_public_deep_pairs(case, psnr):
    files = (public_data(f"collections/{case}/{name}") for name in ("reference.png", "noisy.png"))
    assert run_json("compare", *files, "--metric", "psnr")[0]["psnr"] == pytest.approx(
        psnr, abs=0.005
    )


def test_the_public_enlargement():
    folders = (public_data(f"collections/super-resolution/{name}") for name in ("hr", "sr"))
    (record,) = run_json(
        "compare", *folders, "--channel", "y", "--crop", 4, "--strip-suffix", "_x4"
    )
    assert record["psnr"] == pytest.approx(25.159, abs=0.0005)


def test_a_plugins_metric_may_stand_beside_psnr_on_sixteen_bits(monkeypatch):
    iqa.register_metric("width", lambda reference, image: image.shape[1], higher_is_better=True)
    reference = photograph().astype(np.uint16) * 256 + 99
    scores = iqa.compare(reference, reference + 1, metric=["psnr", "width"])
    assert scores == {"psnr": pytest.approx(20 * np.log10(65535)), "width": 192}


def tagged(kind):
    """The options with which Pillow saves a file that a viewer shows otherwise."""
    if kind == "colour profile":
        return {"icc_profile": imagecodecs.cms_profile("adobergb")}
    exif = Image.Exif()
    exif[0x0112] = 3 if kind == "orientation" else 6
    return {"exif": exif}


@pytest.mark.parametrize("kind", ["colour profile", "orientation", "quarter turn"])
def test_metadata_that_only_the_original_has_kept_is_named_and_can_be_ignored(tmp_path, kind):
    files = [tmp_path / name for name in ("original.png", "bare.png", "viewed.png")]
    Image.fromarray(photograph()).save(files[0], **tagged(kind))
    Image.fromarray(photograph()).save(files[1])
    Image.fromarray(load(files[0])).save(files[2])
    log = run("compare", *files[:2], "--metric", "psnr", status=int(kind == "quarter turn")).stderr
    assert f"in {kind.replace('quarter turn', 'orientation')}; --as-stored compares" in log
    assert iqa.compare(*files[:2], metric="psnr", as_stored=True) == {"psnr": 100}
    assert not run("compare", files[0], files[2], "--metric", "psnr").stderr


def test_an_output_may_lack_what_the_scale_does_not_divide():
    reference = photograph(0, 67, 70)
    output = reference[:68, :64] // 2 * 2
    with pytest.raises(iqa.FactoryError, match=r"--mod-crop .* \(4 would fit\)"):
        iqa.compare(reference, output, metric="psnr")
    expected = theirs(*(rgb2ycbcr(each[4:64, 4:60])[..., 0] for each in (reference, output)))
    found = iqa.compare(reference, output, channel="y", crop=4, mod_crop=4)
    assert list(found.values()) == pytest.approx(expected, abs=1e-6)
    with pytest.raises(iqa.FactoryError, match="size 64x64, but the reference is 67x70"):
        iqa.compare(reference, output[:64], metric="psnr", mod_crop=4)
