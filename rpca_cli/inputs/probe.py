"""What only opening a file can tell. Importing this needs no NumPy."""

from contextlib import suppress
from pathlib import Path

from rpca_cli.errors import RpcaError
from rpca_cli.inputs import kinds

_LEAST_MATRIX = 8  # rows and columns; a smaller one is a lens's calibration or the like


def is_stack_file(path: Path) -> bool:
    """Whether a picture, DICOM or FITS file has several frames. An unreadable one has not."""
    from rpca_cli.inputs.pictures.picture import describe_picture
    from rpca_cli.inputs.reader import decoding

    with suppress(RpcaError):
        if not (format := kinds.series_format(path)):
            return describe_picture(path).animated
        if kinds.installed(format.library):
            with decoding(path, format.what):
                return format.function("holds_several")(path)
    return False


def holds_no_recording(path: Path, format: kinds.Format) -> bool:
    """Whether a sound file holds something else, such as a model's weights or a table."""
    from rpca_cli.inputs.arrays.variables import NoRecording
    from rpca_cli.inputs.reader import Request, decoding

    try:
        with decoding(path, format.what):
            shape = format.function("open_array")(Request.plain(path)).shape
    except RpcaError as error:
        return isinstance(error, NoRecording)
    return len(shape) == 2 and min(shape) < _LEAST_MATRIX
