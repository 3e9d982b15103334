"""Write a stack as an HDF5 dataset, with labelled axes and dimension scales."""

from typing import Any

import h5py
import numpy as np

from rpca_cli.outputs.formats.arrays import FORMAT_VERSION
from rpca_cli.outputs.formats.arrays.stack import ArrayStack


class Writer(ArrayStack):
    def create(self, dtype: np.dtype) -> Any:
        # Through a Python file, HDF5 takes no lock, and a full disk raises a plain OSError.
        stream = self.opened.enter_context(self.path.with_suffix(".h5").open("w+b"))
        self._file = self.opened.enter_context(h5py.File(stream, "w", rdcc_nbytes=0))
        return self._file.create_dataset(self.path.name, self.shape, dtype, chunks=self.chunks)

    def describe(self) -> None:
        self._file.attrs["rpca_format_version"] = FORMAT_VERSION
        for axis, name, dimension in zip(
            self.axes, self.dimension_names, self.array.dims, strict=True
        ):
            dimension.label = name
            if axis.name == "T" and self.times is not None:
                self._attach(dimension, self.times, units="s")
            elif axis.name == "C" and self.channel_names:
                self._attach(dimension, np.array(self.channel_names, h5py.string_dtype()))
            elif coordinates := self.coordinates(axis):
                unit, first, step = coordinates
                self._attach(dimension, first + step * np.arange(axis.size), units=unit)
            else:  # xarray refuses a dataset of which only some axes have a scale.
                self._attach(dimension, axis.start + axis.step * np.arange(axis.size))
        lengths = {axis.name: axis.length_um for axis in self.axes}
        if lengths.get("Y") or lengths.get("Z"):  # Fiji's HDF5 plugin reads this attribute.
            names = "ZYX" if lengths.get("Z") else "YX"
            self.array.attrs["element_size_um"] = [lengths[name] or 0.0 for name in names]

    def _attach(self, dimension: Any, values: np.ndarray, **attributes: str) -> None:
        scale = self._file.create_dataset(dimension.label, data=values)
        scale.attrs.update(attributes)
        scale.make_scale(dimension.label)
        dimension.attach_scale(scale)
