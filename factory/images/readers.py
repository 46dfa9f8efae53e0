"""Each format → an 8-bit Pillow image that still carries its profile and orientation.

Pillow reads what it reads faithfully. The rest is deep or floating-point samples, which it
clips or refuses, and JPEG XL.
"""

import io
import logging
import warnings

import imagecodecs
import numpy as np
from PIL import ExifTags, Image, PngImagePlugin, UnidentifiedImageError

from factory.errors import BadImage
from factory.images import formats

MAX_PIXELS = 200_000_000

if Image.MAX_IMAGE_PIXELS:  # Pillow's own guard is stricter than ours
    Image.MAX_IMAGE_PIXELS = max(Image.MAX_IMAGE_PIXELS, MAX_PIXELS)
PngImagePlugin.MAX_TEXT_CHUNK = max(PngImagePlugin.MAX_TEXT_CHUNK, 32 << 20)  # editors' XMP
for _library in ("imagecodecs", "tifffile"):  # a bad file gets one message: ours
    logging.getLogger(_library).setLevel(logging.CRITICAL)
warnings.filterwarnings("ignore", module=r"PIL\.(Image|\w+ImagePlugin)$")


def read(content: bytes, kind: str) -> Image.Image:
    match kind:
        case "JPEG":
            return _read_jpeg(content)
        case "PNG":
            return _read_png(content)
        case "TIFF":
            return _read_tiff(content)
        case "JPEGXL":
            header = formats.jpegxl_header(content)
            _check_size(header.width, header.height)
            samples = imagecodecs.jpegxl_decode(content, index=0, numthreads=1)
            return _from_samples(samples, header.bits)
        case "JPEG2000":
            return _read_jpeg2000(content)
    return _read_with_pillow(content, kind)


def _check_size(width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise BadImage(f"too large: {width}x{height} is over {MAX_PIXELS // 10**6} megapixels")


def _open(content: bytes, kind: str) -> Image.Image:
    try:
        image = Image.open(io.BytesIO(content), formats=[kind])
    except Image.DecompressionBombError:
        raise BadImage(f"too large: over {MAX_PIXELS // 10**6} megapixels") from None
    except UnidentifiedImageError:
        raise BadImage(f"unreadable {kind}: its header is truncated or damaged") from None
    _check_size(*image.size)
    return image


def _read_with_pillow(content: bytes, kind: str) -> Image.Image:
    image = _open(content, kind)
    image.load()
    if image.mode.startswith(("I", "F")):
        return _with_metadata(_from_samples(np.array(image), 16), image)
    return image


def _read_jpeg(content: bytes) -> Image.Image:
    header = formats.jpeg_header(content)
    _check_size(header.width, header.height)
    if header.bits == 8:
        return _read_with_pillow(content, "JPEG")
    if content.rfind(b"\xff\xd9") < content.rfind(b"\xff\xda"):  # libjpeg would fill in grey
        raise BadImage("unreadable JPEG: the file is truncated")
    image = _from_samples(imagecodecs.jpeg8_decode(content), header.bits)
    # Pillow parses the metadata only of a file that claims eight bits.
    frame = bytes([header.bits]) + header.height.to_bytes(2) + header.width.to_bytes(2)
    return _with_metadata(image, _open(content.replace(frame, b"\x08" + frame[1:], 1), "JPEG"))


def _read_jpeg2000(content: bytes) -> Image.Image:
    if (bits := formats.jpeg2000_bits(content)) > 8:  # Pillow turns full-scale samples to 0
        _open(content, "JPEG2000")
        image = _from_samples(imagecodecs.jpeg2k_decode(content, numthreads=1), bits)
    else:
        image = _read_with_pillow(content, "JPEG2000")
    image.info["icc_profile"] = formats.jp2_profile(content)
    return image


def _read_png(content: bytes) -> Image.Image:
    image = _open(content, "PNG")
    samples = imagecodecs.png_decode(content)
    if b"eXIf" in content:  # it may follow the pixels, where Pillow finds it only by loading
        image.load()
    return _with_metadata(_from_samples(samples, 8 * samples.itemsize), image)


def _read_tiff(content: bytes) -> Image.Image:
    import tifffile

    with tifffile.TiffFile(io.BytesIO(content)) as file:
        page = file.pages.first
        _check_size(page.imagewidth, page.imagelength)
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
        if max(ends) > len(content):
            raise BadImage("unreadable TIFF: the file is truncated")
        colours = tifffile.PHOTOMETRIC
        plain = (colours.MINISWHITE, colours.MINISBLACK, colours.RGB, colours.SEPARATED)
        if page.photometric not in plain or page.compression == tifffile.COMPRESSION.OJPEG:
            return _read_with_pillow(content, "TIFF")
        samples = page.asarray(maxworkers=1)
        if page.axes.startswith("S"):
            samples = np.moveaxis(samples, 0, -1)
        samples = np.atleast_3d(_to_eight_bits(samples, page.bitspersample))
        modes: dict[int, str] = {colours.RGB: "RGB", colours.SEPARATED: "CMYK"}
        mode = modes.get(page.photometric, "L")
        if page.photometric == colours.MINISWHITE:
            samples[..., 0] ^= 255
        if mode == "CMYK" and page.extrasamples[:1] == (2,):  # over white means less ink
            samples = np.rint(samples[..., :4] * (samples[..., 4:5] / np.float32(255))).astype("u1")
        bands = [Image.fromarray(samples[..., n]) for n in range(min(samples.shape[2], 4))]
        extra = page.extrasamples[0] if page.extrasamples and mode != "CMYK" else 0
        mode += {1: "a", 2: "A"}.get(extra, "")  # 1 is alpha that the colours are multiplied by
        image = Image.merge(mode, bands[: len(mode)]).convert(mode.upper())
        image.info["icc_profile"] = page.iccprofile
        image.getexif()[ExifTags.Base.Orientation] = int(page.tags.valueof("Orientation", 1))
        return image


def _from_samples(samples: np.ndarray, bits: int) -> Image.Image:
    samples = _to_eight_bits(samples, bits)
    return Image.fromarray(samples[..., 0] if samples.shape[2:] == (1,) else samples)


def _with_metadata(image: Image.Image, source: Image.Image) -> Image.Image:
    image.info = {key: value for key, value in source.info.items() if key != "transparency"}
    return image


def _to_eight_bits(samples: np.ndarray, bits: int) -> np.ndarray:
    if samples.dtype == np.uint8 and bits == 8:
        return samples
    white = _white(samples, bits)
    result = np.empty(samples.shape, np.uint8)
    for start in range(0, len(samples), 256):  # in strips, so that no float copy is whole
        strip = np.nan_to_num(samples[start : start + 256].astype(np.float32)).clip(0, white)
        result[start : start + 256] = np.rint(strip * (255 / white))
    return result


def _white(samples: np.ndarray, bits: int) -> int:
    """The value of white. Floats and 32-bit integers often hold 8- or 16-bit values."""
    if samples.dtype.kind == "f":
        probe = np.nan_to_num(samples[::4, ::4])
        if np.median(probe) <= 2:
            return 1
        return 255 if np.percentile(probe, 99) < 512 else 65535
    if bits > 16 and (greatest := samples.max()) <= 65535:
        return 255 if greatest <= 255 else 65535
    return min(2**bits - 1, 1 if samples.dtype == bool else np.iinfo(samples.dtype).max)
