"""Choose a dataset of an HDF5 file, and open it as a lazy array."""

from pathlib import Path

from rpca_cli.errors import InputError
from rpca_cli.inputs.arrays.hdf5_metadata import external_videos, interpreted, is_main_stack
from rpca_cli.inputs.arrays.hdf5_storage import dataset_array, datasets, open_file, resolve_links
from rpca_cli.inputs.arrays.lazy import LazyArray
from rpca_cli.inputs.arrays.variables import NoRecording, Variable, choose_array
from rpca_cli.inputs.kinds import head_of
from rpca_cli.inputs.reader import Request, listing


def open_array(request: Request) -> LazyArray:
    path, wanted = request.path, (request.settings.variable or "").strip("/")
    if head_of(path).startswith(b"CDF"):
        raise InputError(f"{path} is classic netCDF, which is not read; save it as netCDF-4")
    places: dict[str, tuple[Path, str]] = {}
    variables, videos, refused = [], [], list[InputError]()
    with open_file(path) as file:
        for name, home, dataset in datasets(path, file, "", set(), refused):
            shape, dtype, places[name] = dataset.shape or (), dataset.dtype, (home, dataset.name)
            preferred = is_main_stack(dataset)
            videos += external_videos(dataset)
            variables.append(Variable(name, shape, dtype.name, dtype.kind in "biufc", preferred))
        if wanted and wanted not in places and (alias := resolve_links(file, wanted)) in places:
            variables.append(next(v for v in variables if v.name == alias)._replace(name=wanted))
            places[wanted] = places[alias]
    if refused and not wanted and any(one.rank > 2 for one in variables):
        request.warn(str(refused[0]))
    elif refused and not any(wanted and f"/{wanted}/" in f"/{name}/" for name in places):
        raise refused[0]
    elsewhere = f"keeps its frames in {listing(videos)}; give that as the input"
    if videos and not any(one.rank > 1 for one in variables):
        raise NoRecording(f"{path} {elsewhere}")
    chosen = choose_array(request, variables)
    if videos and not wanted and chosen.rank < 3:
        request.assume(f"the array {chosen} is read", f"the file {elsewhere}, or add --variable")
    home, name = places[chosen.name]
    with open_file(home) as file:
        return interpreted(request, dataset_array(home, file[name]), file[name])
