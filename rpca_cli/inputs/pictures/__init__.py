"""Single pictures, TIFF stacks and folders of pictures. Importing this needs no NumPy."""

from pathlib import Path

from rpca_cli.errors import RpcaError


def is_stack_file(path: Path) -> bool:
    """Whether a TIFF or GIF holds several frames. One that cannot be read does not."""
    from rpca_cli.inputs.pictures.picture import describe_picture

    try:
        return describe_picture(path).animated
    except RpcaError:
        return False
