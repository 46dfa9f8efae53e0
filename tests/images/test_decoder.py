import io
import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageCms, ImageOps, PngImagePlugin

from factory import images
from factory.basics.errors import BadImage
from factory.collection.walking import load_all
from factory.distortions.encodings import pillow_encode
from factory.distortions.light import to_light
from factory.images.jpegxl_header import read_header
from tests.support import photograph, public_data

X = photograph(1, 48, 32)
GREY = X[..., 1].copy()
LIGHT = to_light(X)
DEEP = X.astype(np.uint16) * 257
TWELVE = np.rint(X * (4095 / 255)).astype(np.uint16)


def tiff(samples, **options):
    stream = io.BytesIO()
    tifffile.imwrite(stream, samples, **options)
    return stream.getvalue()


def saved(image, kind, **options):
    stream = io.BytesIO()
    image.save(stream, kind, **options)
    return stream.getvalue()


def error(content, expected):
    return np.abs(images.decode(bytes(content)).astype(int) - expected).mean()


LOSSLESS = {
    "png": pillow_encode(X, "PNG"),
    "bmp": pillow_encode(X, "BMP"),
    "tiff": pillow_encode(X, "TIFF", compression="tiff_lzw"),
    "webp": pillow_encode(X, "WEBP", lossless=True),
    "jp2": pillow_encode(X, "JPEG2000"),
    "j2k": pillow_encode(X, "JPEG2000", no_jp2=True),
    "jxl": imagecodecs.jpegxl_encode(X, lossless=True),
    "jxl container": imagecodecs.jpegxl_encode(X, lossless=True, usecontainer=True),
    # imagecodecs marks deep samples as linear light.
    "jxl 16": imagecodecs.jpegxl_encode(np.rint(LIGHT * 65535).astype("u2"), lossless=True),
    "jxl 12": imagecodecs.jpegxl_encode(
        np.rint(LIGHT * 4095).astype("u2"), lossless=True, bitspersample=12
    ),
    "jxl float": imagecodecs.jpegxl_encode(LIGHT, lossless=True),
    "png 16": imagecodecs.png_encode(DEEP),
    "tiff 16": tiff(DEEP),
    "tiff planar": tiff(DEEP.transpose(2, 0, 1), photometric="rgb", planarconfig="separate"),
    "tiff float": tiff(X.astype("f4") / 255, photometric="rgb"),
    "tiff float to 255": tiff(X.astype("f4"), photometric="rgb"),
    "tiff cmyk": saved(Image.fromarray(X).convert("CMYK"), "TIFF"),
}
LOSSY = {
    "jpeg": pillow_encode(X, "JPEG", quality=98, subsampling=0),
    "jpeg cmyk": saved(Image.fromarray(X).convert("CMYK"), "JPEG", quality=98),
    "jpeg 12": imagecodecs.jpeg8_encode(TWELVE, level=98, bitspersample=12),
    "tiff jpeg": pillow_encode(X, "TIFF", compression="jpeg", quality=98),
    "tiff ycbcr": tiff(X, compression="jpeg"),
    "avif": pillow_encode(X, "AVIF", quality=95),
    "avif 12": imagecodecs.avif_encode(TWELVE, level=95, bitspersample=12),
    "jp2 12": imagecodecs.jpeg2k_encode(TWELVE, bitspersample=12),
    "jp2 16": imagecodecs.jpeg2k_encode(DEEP),
    "gif": pillow_encode(X, "GIF"),
}
GREYS = {
    "png": pillow_encode(GREY, "PNG"),
    "png 16": imagecodecs.png_encode(DEEP[..., 1].copy()),
    "pgm 16": pillow_encode(DEEP[..., 1].copy(), "PPM"),
    "tiff 12": tiff(TWELVE[..., 1].copy(), bitspersample=12),
    "tiff signed": tiff(np.rint(GREY * (32767 / 255)).astype(np.int16)),
    "tiff 32": tiff(GREY.astype(np.int32)),
    "tiff white is zero": tiff(255 - GREY, photometric="miniswhite"),
    "tiff float": tiff(GREY.astype("f4") / 255),
    "jp2 12": imagecodecs.jpeg2k_encode(TWELVE[..., 1].copy(), bitspersample=12),
    "jxl": imagecodecs.jpegxl_encode(GREY, lossless=True),
}


@pytest.mark.parametrize("name", LOSSLESS)
def test_lossless_files_give_their_pixels(name):
    assert error(LOSSLESS[name], X) == 0


@pytest.mark.parametrize("name", LOSSY)
def test_lossy_files_give_nearly_their_pixels(name):
    assert error(LOSSY[name], X) < 3


@pytest.mark.parametrize("name", GREYS)
def test_grey_files_fill_three_channels(name):
    assert error(GREYS[name], GREY[..., None]) < 0.01


@pytest.mark.parametrize("bits", [10, 12, 16])
@pytest.mark.parametrize("channels", [3, 4])
def test_full_scale_samples_stay_full_in_deep_files(bits, channels):
    top = 2**bits - 1
    samples = np.tile(np.array([top, top, 0, top][:channels], np.uint16), (32, 32, 1))
    assert error(imagecodecs.jpeg2k_encode(samples, bitspersample=bits), (255, 255, 0)) == 0
    assert (
        error(imagecodecs.jpegxl_encode(samples, bitspersample=bits, lossless=True), (255, 255, 0))
        == 0
    )


def test_a_png_with_a_long_edit_history_is_read():
    notes = PngImagePlugin.PngInfo()
    notes.add_text("XML:com.adobe.xmp", "edit " * 500_000, zip=True)
    assert error(pillow_encode(X, "PNG", pnginfo=notes), X) == 0


def test_transparency_is_shown_over_white():
    alpha = np.broadcast_to(np.linspace(0, 255, 48).astype(np.uint8), GREY.shape)
    share = alpha[..., None] / 255
    rgba = np.dstack([X, alpha])
    premultiplied = np.dstack([np.rint(X * share).astype(np.uint8), alpha])
    for content in (
        pillow_encode(rgba, "PNG"),
        pillow_encode(rgba, "WEBP", lossless=True),
        imagecodecs.png_encode(rgba.astype(np.uint16) * 257),
        imagecodecs.jpegxl_encode(rgba, lossless=True),
        tiff(rgba, extrasamples=["unassalpha"]),
        tiff(premultiplied, extrasamples=["assocalpha"]),
    ):
        assert error(content, X * share + 255 * (1 - share)) < 0.6


@pytest.mark.parametrize("mode", ["P", "L", "RGB"])
def test_a_transparent_colour_is_white(mode):
    image = Image.new("RGB", (4, 4)).convert(mode)
    content = saved(image, "PNG", transparency=image.getpixel((0, 0)))
    assert error(content, 255) == 0


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "TIFF", "WEBP", "AVIF"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientation_is_applied_once(kind, orientation):
    tagged = Image.fromarray(X)
    tagged.getexif()[0x0112] = orientation
    options = {} if kind == "TIFF" else {"quality": 100}
    content = saved(tagged, kind, exif=tagged.getexif().tobytes(), **options)
    assert error(content, np.array(ImageOps.exif_transpose(tagged))) < 3


@pytest.mark.parametrize("kind", ["PNG", "TIFF", "JPEG", "WEBP"])
def test_a_profile_is_converted_to_srgb(kind):
    linear = imagecodecs.cms_profile(
        "rgb",
        whitepoint=(0.3127, 0.329, 1),
        primaries=(0.64, 0.33, 1, 0.3, 0.6, 1, 0.15, 0.06, 1),
        gamma=1.0,
    )
    half = np.full((16, 16, 3), 128, np.uint8)
    assert error(pillow_encode(half, kind, icc_profile=linear), 188) <= 1


def test_an_srgb_or_broken_profile_changes_nothing():
    srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    for profile in (srgb, b"not a profile"):
        assert error(pillow_encode(X, "TIFF", icc_profile=profile), X) == 0


@pytest.mark.parametrize("content", (LOSSLESS | LOSSY).values(), ids=[*(LOSSLESS | LOSSY)])
def test_truncated_files_are_refused(content):
    for length in (0, 20, len(content) * 2 // 3):
        with pytest.raises(BadImage, match="unreadable"):
            images.decode(bytes(content[:length]))


@given(st.sampled_from(["png", "bmp", "tiff", "webp"]), st.integers(0, 200), st.integers(0, 255))
def test_damage_gives_pixels_or_a_bad_image(name, position, byte):
    content = bytearray(LOSSLESS[name])
    content[position] = byte
    try:
        assert images.decode(bytes(content)).shape[2] == 3
    except BadImage as refusal:
        assert str(refusal).startswith(("unreadable", "unsupported", "too large"))


def test_huge_pictures_are_refused_from_their_headers():
    header = b"IHDR" + struct.pack(">IIBBBBB", 15_000, 14_000, 8, 2, 0, 0, 0)
    png = LOSSLESS["png"][:12] + header + zlib.crc32(header).to_bytes(4) + LOSSLESS["png"][33:]
    jpeg = LOSSY["jpeg"].replace(struct.pack(">HH", 32, 48), struct.pack(">HH", 60_000, 60_000), 1)
    square_jxl = b"\xff\x0a" + ((2 << 1) | (19_999 << 3) | (1 << 21) | (1 << 24)).to_bytes(
        4, "little"
    )
    for content in (png, jpeg, square_jxl):
        with pytest.raises(BadImage, match="over 200 megapixels"):
            images.decode(content)


@given(st.integers(1, 600), st.sampled_from([8, 64, 96, 128, 257, 513]))
def test_jpeg_xl_headers_are_read(width, height):
    content = imagecodecs.jpegxl_encode(np.zeros((height, width, 3), np.uint8), effort=1)
    assert read_header(bytes(content)) == (width, height, 8)


def test_camera_raw_is_not_taken_for_its_thumbnail():
    with pytest.raises(BadImage, match="camera raw"):
        images.decode(LOSSLESS["tiff"], "DSC_1.NEF")


def test_files_from_other_encoders():
    for maker in ("exif", "image-rs", "mozjpeg", "pngsuite"):
        public_data(f"formats/{maker}")
    found = load_all(str(public_data("formats")))
    decoded = {name.rpartition("/")[2]: image.astype(int) for name, image in found}
    assert len(decoded) > 190
    for first, second in (
        ("Landscape_1.jpg", "Landscape_5.jpg"),
        ("Landscape_1.jpg", "Landscape_6.jpg"),
        ("testorig.ppm", "testorig12.jpg"),
        ("testorig.ppm", "testimgari.jpg"),
        ("basn6a16.png", "basi6a16.png"),
    ):
        assert np.abs(decoded[first] - decoded[second]).mean() < 4, second
