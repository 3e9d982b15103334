"""Pick the reader for a path. Each is imported, with its libraries, only when it is needed."""

import stat

from rpca_cli.errors import InputError, UsageError
from rpca_cli.inputs.kinds import foreign_remedy, kind_of_content, kind_of_name
from rpca_cli.inputs.reader import Reader, Request, decoding


def open_reader(request: Request) -> Reader:
    path, settings = request.path, request.settings
    with decoding(path, "a file or folder"):
        status = path.stat()
    if stat.S_ISDIR(status.st_mode):
        from rpca_cli.inputs.pictures.folder import FolderReader

        _refuse_variable(request)
        return FolderReader(request)
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is a pipe or device, which cannot be reread; save it as a file")
    if not status.st_size:
        raise InputError(f"{path} is empty (0 bytes); copy or record it again")
    if remedy := foreign_remedy(path.name):
        raise InputError(f"{path}: {path.suffix} files are not read; {remedy}")
    if settings.glob is not None:
        raise UsageError(f"--glob picks files in a folder, and {path} is a file; leave it out")
    return _open_file(request)


def _open_file(request: Request) -> Reader:
    path = request.path
    with decoding(path, "a file"):
        content, name = kind_of_content(path), kind_of_name(path.name)
        with path.open("rb") as file:
            is_matlab = file.read(6) == b"MATLAB"
    # Content outranks the name, except that a raw Motion JPEG video begins as one JPEG.
    kind = "video" if path.suffix.lower() in (".mjpeg", ".mjpg") else content or name

    if kind == "stack" and (is_matlab or (not content and path.suffix.lower() == ".mat")):
        from rpca_cli.inputs.arrays.matlab import open_matlab

        return open_matlab(request)
    _refuse_variable(request)
    if kind == "stack":
        from rpca_cli.inputs.arrays.npy import NpyReader

        return NpyReader(request)
    if kind == "tiff":
        from rpca_cli.inputs.pictures.tiff import TiffReader

        return TiffReader(request)
    if kind == "image":
        from rpca_cli.inputs.pictures.picture import PictureReader, describe_picture

        header = describe_picture(path)
        if not header.animated:
            return PictureReader(request, header)
    from rpca_cli.inputs.video.reader import VideoReader

    return VideoReader(request)


def _refuse_variable(request: Request) -> None:
    if request.settings.variable is not None:
        raise UsageError(
            f"--variable names an array in a .mat file, and {request.path} is not one; leave it out"
        )
