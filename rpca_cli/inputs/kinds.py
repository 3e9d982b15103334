"""What a file is, going by its name or its first bytes. Importing this needs no NumPy."""

import re
import stat
from pathlib import Path
from typing import Literal

FileKind = Literal["video", "stack", "image", "tiff"]

_SUFFIXES: dict[FileKind, str] = {
    "video": "mp4 m4v mov qt 3gp 3g2 avi divx mkv webm mpeg mpg mpe m1v m2v vob ts mts m2ts wmv "
    "asf flv ogv mxf dv dav y4m nut ivf h264 264 h265 265 hevc mjpeg mjpg gif apng",
    "stack": "npy mat",
    "image": "png jpg jpeg jpe jfif bmp dib pbm pgm ppm pnm pfm webp jp2 j2k tga",
    "tiff": "tif tiff btf tf8 lsm stk",
}
_KINDS = {suffix: kind for kind, suffixes in _SUFFIXES.items() for suffix in suffixes.split()}

# Several of these begin like a TIFF, whose first page would be a mere thumbnail.
_FOREIGN_SUFFIXES = {
    "export it as PNG or JPEG": "heic heif avif jxl psd svg pdf",
    "develop it to a 16-bit TIFF": "dng nef nrw cr2 cr3 arw sr2 orf rw2 raf pef srw 3fr iiq",
    "export it as a TIFF, with Fiji for example": "czi nd2 lif oib oir ims dcm fits fit exr hdr",
    "save the array with numpy.save": "npz h5 hdf5 pkl pickle pt csv tsv xlsx",
}
_FOREIGN = {suffix: fix for fix, names in _FOREIGN_SUFFIXES.items() for suffix in names.split()}

_SET_ASIDE = re.compile(r"^\.|~$|\.(bad|bak|old|orig|tmp|part|partial|crdownload|thm|db)$", re.I)

_SIGNATURES: dict[FileKind, re.Pattern[bytes]] = {
    "tiff": re.compile(rb"II[*+]\0|MM\0[*+]"),
    "stack": re.compile(rb"\x93NUMPY|MATLAB \d\.\d MAT-file"),
    "image": re.compile(
        rb"\x89PNG\r\n|\xff\xd8\xff|GIF8[79]a|RIFF....WEBP|BM....\0\0\0\0|\0\0\0\x0cjP  "
        rb"|\xff\x4f\xff\x51|P[1-6Ff]\s+(#[^\n]*\s+)*\d+\s+\d+\s",
        re.DOTALL,
    ),
}


def _suffix(name: str) -> str:
    return Path(name).suffix[1:].lower()


def kind_of_name(name: str) -> FileKind | None:
    """The kind that a name promises. A "tiff" may be a stack or one image; a GIF is "video"."""
    return None if _SET_ASIDE.search(name) else _KINDS.get(_suffix(name))


def kind_of_content(path: Path) -> FileKind | None:
    """The kind that the first bytes show. Videos have too many signatures, and give None."""
    with path.open("rb") as file:
        head = file.read(512)
    return next((kind for kind, start in _SIGNATURES.items() if start.match(head)), None)


def foreign_remedy(name: str) -> str | None:
    """What to do with a file in a well-known format that is not read."""
    return _FOREIGN.get(_suffix(name))


def is_image_file(path: Path) -> bool:
    """Whether a file in a folder is one of its frames. A TIFF or GIF may yet hold several."""
    if _SET_ASIDE.search(path.name) or foreign_remedy(path.name):
        return False
    kind = kind_of_name(path.name)
    named_so = kind in ("image", "tiff") or _suffix(path.name) == "gif"
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            return False
        return named_so if kind else kind_of_content(path) in ("image", "tiff")
    except OSError:
        return named_so  # Reading it will say what is wrong.
