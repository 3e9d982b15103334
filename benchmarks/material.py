"""The benchmarks' inputs: real data if it is there, else the synthetic sample."""

from dataclasses import dataclass
from itertools import chain, cycle, islice
from pathlib import Path

import av
import numpy as np

from rpca_cli.inputs import open_source
from rpca_cli.settings.schema import InputSettings
from rpca_cli.workers import Workers

SAMPLE = Path(__file__).resolve().parents[1] / "sample_data"


@dataclass
class Material:
    data: Path | None
    work: Path  # a temporary folder

    @property
    def video(self):
        return self.data / "videos/vtest.avi" if self.data else SAMPLE / "street.mp4"

    @property
    def faces(self):
        return self.data / "faces/yaleB01" if self.data else SAMPLE / "faces"

    def frames(self, count, size="320x240", gray=True, path=None):
        """`count` frames; a clip that is too short plays forwards and backwards."""
        settings = InputSettings(gray=gray, resize=size, frames=f":{count}")
        source = open_source(path or self.video, settings, Workers(), print)
        frames = [frame.pixels for frame in source.read()]
        return islice(cycle(chain(frames, frames[::-1])), count)

    def stack(self, count, size="320x240", path=None, gray=True):
        """The frames as a .npy file."""
        path = path or self.video
        name = path.parent.name if path.name == "input" else path.stem
        file = self.work / f"{name}, {count} {'grey' if gray else 'colour'} of {size}.npy"
        if not file.exists():
            np.save(file, np.array(list(self.frames(count, size, gray, path))))
        return file

    def encoded(self, name, frames, preset="ultrafast", crf=18):
        with av.open(str(self.work / name), "w") as video:
            stream = video.add_stream("libx264", 25, {"preset": preset, "crf": str(crf)})
            for index, frame in enumerate(frames):
                if not index:
                    stream.height, stream.width = frame.shape[:2]
                video.mux(stream.encode(av.VideoFrame.from_ndarray(frame, format="rgb24")))
            video.mux(stream.encode(None))
        return self.work / name
