"""Notice an array for which a recorder reserved more frames than it wrote before it stopped."""

from bisect import bisect_left

from rpca_cli.inputs.arrays.lazy import LazyArray
from rpca_cli.inputs.calibration import AxisRoles
from rpca_cli.inputs.reader import Request

_PATCH = 8  # the side of the patch that is probed first, which is cheap however the array is stored


def doubt_unwritten(request: Request, array: LazyArray, roles: AxisRoles) -> None:
    """Warn if frames that were never written would be solved as if they were black."""
    if array.written is None or request.is_mask or request.settings.frames:
        return
    if end := _start_of_blank_ending(array, roles):
        request.assume(
            f"the frames from {end} on, which are all 0, are taken as data",
            f"they may never have been written; --frames :{end} leaves them out",
        )
    elif array.written < 1:
        request.assume(
            "parts of the array that were never written are read as 0",
            f"only {array.written:.0%} of it was written; --frames can pick that part",
        )


def _start_of_blank_ending(array: LazyArray, roles: AxisRoles) -> int | None:
    """Return the first of the frames of zeros that end a recording whose background is not 0."""
    if len(roles.plane) < 2 or [roles.names[axis] for axis in roles.frames] != ["T"]:
        return None
    [time], last = roles.frames, array.shape[roles.frames[0]] - 1

    def lit_share(frame: int, reach: int = _PATCH // 2) -> float:
        """Return the share of values that are not 0, within `reach` of the frame's middle."""
        block = [slice(0, side) for side in array.shape]
        for axis, at in (roles.fixed | {time: frame}).items():
            block[axis] = slice(at, at + 1)
        for axis in roles.plane:
            side = array.shape[axis]
            block[axis] = slice(max(0, side // 2 - reach), min(side, side // 2 + reach))
        return float((array.read(tuple(block)) != 0).mean())

    whole = max(array.shape)
    if lit_share(last) or not lit_share(0) or lit_share(last, whole) or lit_share(0, whole) < 0.5:
        return None
    return bisect_left(range(last), True, key=lambda frame: not lit_share(frame, whole))
