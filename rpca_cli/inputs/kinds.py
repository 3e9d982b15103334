"""Identify a file's format from its name or first bytes. This module imports without NumPy."""

import re
import stat
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Literal, NamedTuple

FileKind = Literal["video", "stack", "image", "tiff"]

_SUFFIXES: dict[FileKind, str] = {
    "video": "mp4 m4v mov qt 3gp 3g2 avi divx mkv webm mpeg mpg mpe m1v m2v vob ts mts m2ts wmv "
    "asf flv ogv mxf dv dav y4m nut ivf h264 264 h265 265 hevc "
    "mjpeg mjpg gif apng ser cine",
    "stack": "npy mat",
    "image": "png jpg jpeg jpe jfif bmp dib pbm pgm ppm pnm pfm webp jp2 j2k tga "
    "avif heic heif hif",
    "tiff": "tif tiff btf tf8 lsm stk",
}
_KINDS = {suffix: kind for kind, suffixes in _SUFFIXES.items() for suffix in suffixes.split()}


class Format(NamedTuple):
    """This tuple describes an array format, whose module under `inputs` has `open_array`."""

    module: str
    what: str
    suffixes: str
    signature: bytes = rb"(?!)"
    library: str = ""  # the library that it needs from the extra `science`
    variables: bool = True  # whether --variable names something in every such file
    in_folders: bool = False  # whether its module has `open_files`, for one frame a file

    def function(self, name: str) -> Callable:
        """Import the format's module, and return its function of this name."""
        return getattr(import_module(f"rpca_cli.inputs.{self.module}"), name)


# DICOM is tried first, as its 128-byte preamble may hold anything. Bare files start with a low tag.
_BARE_DICOM = rb"[\x02\x08]\0[\0\x01\x05\x08\x12\x16]\0(UL|OB|CS|UI|DA|[\x02-\x7e]\0\0\0)"
DICOM = Format(
    "arrays.dicom",
    "a DICOM file",
    "dcm dicom ima",
    rb".{128}DICM|" + _BARE_DICOM,
    "pydicom",
    False,
    True,
)
TIFF = Format(
    "tiff.file",
    "a TIFF",
    _SUFFIXES["tiff"] + " companion.ome",
    rb"II[*+]\0|MM\0[*+]",
    variables=False,
)
NPY = Format("arrays.npy", "a NumPy array", "npy", rb"\x93NUMPY", variables=False)
NPZ = Format("arrays.npz", "a NumPy archive", "npz")
HDF5 = Format(
    "arrays.hdf5", "an HDF5 file", "h5 hdf5 hdf he5 nwb", rb"\x89HDF\r\n|CDF[\x01\x02\x05]"
)
TEXT = Format("text.table", "a table of numbers", "csv tsv tab txt dat", variables=False)
ZARR = Format("arrays.zarr_store", "a Zarr store", "zarr", library="zarr")
FITS = Format(
    "arrays.fits",
    "a FITS file",
    "fits fit fts fits.gz fit.gz fz",
    rb"SIMPLE  = ",
    "astropy",
    in_folders=True,
)
FORMATS = (
    DICOM,
    TIFF,
    NPY,
    NPZ,
    HDF5,
    TEXT,
    ZARR,
    FITS,
    Format("arrays.matlab", "a MATLAB file", "mat", rb"MATLAB \d\.\d MAT-file"),
    Format("arrays.nifti", "a NIfTI file", "nii nii.gz", library="nibabel", variables=False),
    Format("arrays.nikon", "an ND2 file", "nd2", library="nd2", variables=False),
    Format("arrays.zeiss", "a CZI file", "czi", rb"ZISRAWFILE", "pylibCZIrw"),
    Format("arrays.leica", "a LIF file", "lif", library="liffile"),
)
HEIC_LIBRARY = "pillow_heif"
INSTALL = 'pip install ".[science]"'
_HEIC_SUFFIXES = ("heic", "heif", "hif")
_ZARR_MARKS = (".zarray", ".zgroup", "zarr.json")

# These formats are refused by name, since many begin like a TIFF whose first page is a thumbnail.
_FOREIGN_SUFFIXES = {
    "export it as PNG or JPEG": "jxl psd svg pdf",
    "develop it to a 16-bit TIFF": "dng nef nrw cr2 cr3 arw sr2 orf rw2 raf pef srw 3fr iiq",
    "export it as a TIFF, with Fiji for example": "oib oir ims exr hdr mrc dm3 dm4",
    "save the array with numpy.save": "pkl pickle pt",
    "save the sheet as CSV": "xlsx xls ods",
}
_FOREIGN = {suffix: fix for fix, names in _FOREIGN_SUFFIXES.items() for suffix in names.split()}

_IGNORED_NAME = re.compile(r"^\.|~$|\.(bad|bak|old|orig|tmp|part|partial|crdownload|thm|db)$", re.I)

_UID = re.compile(r"\b[12](\.\d+){6,}$")  # A DICOM UID, as a name, may end in ".264".
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x12\x14-\x19]")
HEIC = re.compile(rb"....ftyp(he[iv][cxms]|m[is]f1(?!.{4,40}avi[fs]))", re.DOTALL)
_PICTURE = re.compile(
    rb"\x89PNG\r\n|\xff\xd8\xff|GIF8[79]a|RIFF....WEBP|BM....\0\0\0\0|\0\0\0\x0cjP  "
    rb"|\xff\x4f\xff\x51|P[1-6Ff]\s+(#[^\n]*\s+)*\d+\s+\d+\s|....ftyp(avi[fs]|he[iv][cxms]|m[is]f1)",
    re.DOTALL,
)


def _suffix(name: str) -> str:
    return Path(name).suffix[1:].lower()


def head_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(512)


def installed(library: str) -> bool:
    return not library or find_spec(library) is not None


def kind_of_name(name: str) -> FileKind | None:
    """Return the kind that a suffix implies. A "tiff" may be a stack, and a GIF is a "video"."""
    if _IGNORED_NAME.search(name) or _UID.search(name) or lacks_library(name):
        return None
    return _KINDS.get(_suffix(name))


def format_of_name(name: str) -> Format | None:
    suffixes = () if _IGNORED_NAME.search(name) else Path(name.lower()).suffixes
    ends = {"".join(suffixes[-count:])[1:] for count in (1, 2)}
    return next((one for one in FORMATS if ends & set(one.suffixes.split())), None)


def format_of(path: Path) -> Format | None:
    """Return a file's array format, or None for pictures and videos. Content outranks the name."""
    head, named = head_of(path), format_of_name(path.name)
    shown = [one for one in FORMATS if re.match(one.signature, head, re.DOTALL)]
    if shown:
        return named if named in shown else shown[0]
    if named is TEXT and not head.startswith((b"\xff\xfe", b"\xfe\xff")) and _BINARY.search(head):
        return None  # A binary .dat file is a recorder's video.
    return None if _PICTURE.match(head) else named


def is_picture(path: Path) -> bool:
    """Return whether a file begins like a picture in any format but TIFF."""
    return bool(_PICTURE.match(head_of(path)))


def is_zarr(folder: Path) -> bool:
    return any((folder / mark).is_file() for mark in _ZARR_MARKS)


def lacks_library(name: str) -> bool:
    """Return whether a file of this name needs the extra `science`, and that is not installed."""
    if _suffix(name) in _HEIC_SUFFIXES:
        return not installed(HEIC_LIBRARY)
    return (format := format_of_name(name)) is not None and not installed(format.library)


def foreign_remedy(name: str) -> str | None:
    """Return advice on converting a well-known format that is not read, or None for others."""
    return _FOREIGN.get(_suffix(name))


def is_image_file(path: Path) -> bool:
    """Return whether a file in a folder is a picture. A TIFF or GIF may still hold several."""
    if _IGNORED_NAME.search(path.name) or foreign_remedy(path.name) or lacks_library(path.name):
        return False
    kind = kind_of_name(path.name)
    named_so = kind in ("image", "tiff") or _suffix(path.name) == "gif"
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            return False
        if kind:
            return named_so
        return is_picture(path) or (format_of(path) is TIFF and _suffix(path.name) != "ome")
    except OSError:
        return named_so  # Reading the file later reports what is wrong.


def series_format(path: Path) -> Format | None:
    """Return a file's format if it is DICOM or FITS, whose folders hold one frame in each file."""
    named = format_of_name(path.name)
    if _IGNORED_NAME.search(path.name) or kind_of_name(path.name) or path.name == "DICOMDIR":
        return None
    try:
        format = named or (format_of(path) if path.is_file() else None)
    except OSError:
        return None
    return format if format and format.in_folders else None


def without_twins(names: Sequence[str]) -> list[str]:
    """Drop each HEIC or AVIF name that also exists in another format, as phones export both."""
    newer = (*_HEIC_SUFFIXES, "avif")
    stems = {Path(name).stem for name in names if _suffix(name) not in newer}
    return [name for name in names if _suffix(name) not in newer or Path(name).stem not in stems]
