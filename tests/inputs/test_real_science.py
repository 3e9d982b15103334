"""Real files of science, and files that are easily misread, against their own libraries' sums."""

import numpy as np
import pytest
from reader_checks import load

from rpca_cli.errors import InputError

CALCIUM = 46556041
ALL = {"frames": "::1"}


@pytest.mark.parametrize(
    ("name", "settings", "shape", "total"),
    [
        ("misread/IM_0001", {}, (30, 240, 320, 3), pytest.approx(72512675, rel=1e-3)),
        ("misread/ome_master/multifile-Z1.ome.tiff", {}, (5, 24, 18), 314466),
        ("misread/ome_master/multifile-Z4.ome.tiff", {}, (5, 24, 18), 314466),
        ("misread/ome_master", {}, (5, 24, 18), 314466),
        ("misread/prairie_tseries", {}, (12, 128, 128, 2), None),
        ("misread/shapes_hyper.tif", {}, (1, 72, 128, 7), None),
        ("misread/grey_pil_noopt.gif", {}, (12, 24, 32), None),
        ("misread/parts_tail", {}, (21, 30, 40), None),
        ("misread/frames_and_string.mat", {}, (30, 30, 40), CALCIUM),
        ("misread/logical_sparse.mat", {}, (4, 5), 5),
        ("misread/rgb32bf.bmp", {}, (1, 64, 127, 3), None),
        ("misread/heic_as.jpg", {}, (1, 64, 64, 3), 1244435),
        ("science/example.h5", {"axes": "YXT"}, (20, 128, 256), 718163711),
        ("science/image-03.zarr", {}, (2, 100, 100), pytest.approx(10024931.5285)),
        ("science/arange.fits", {}, (7, 10, 11), 296056),
        ("science/test0.fits", {}, (4, 40, 40), 2068655),
        ("science/naco_betapic_cube.fits", {}, (61, 101, 101), None),
        ("science/examples_ybr_color.dcm", {"frames": ":2"}, (2, 240, 320, 3), None),
        ("science/cluster.nd2", ALL, (30, 31, 38, 2), 4832891),
        ("science/cluster.nd2", {"select": "z=2,c=1"}, (3, 31, 38), None),
        ("science/cine_781.cine", {}, (15, 256, 256), 42427816327),
        ("science/CD_s_1_t_3_c_2_z_5.czi", ALL, (15, 170, 240, 2), 1308355531),
        ("science/xz-example.lif", {"variable": "0"}, (20, 128, 128, 2), 5529504),
        ("science/xz-example.lif", {"variable": "xzy"}, (23, 128, 128, 2), 4624148),
        ("science/functional.nii", ALL, (60, 21, 17), pytest.approx(77913290.363)),
        ("science/stent.npz", {}, (256, 128, 128), 148470906),
        ("science/zPug_3.heic", {}, (1, 64, 64, 3), 1244435),
        ("science/hopper.avif", {}, (1, 128, 128, 3), 4346328),
        ("science/calcium.ser", {}, (30, 30, 40), CALCIUM),
        ("science/matrix.csv", {}, (30, 1200), CALCIUM),
        ("science/parts", {}, (30, 30, 40), CALCIUM),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_stated_values(real_data, name, settings, shape, total):
    got = load(real_data / name, **settings)
    assert (got.pixels.shape, got.warnings) == (shape, [])
    assert total is None or got.pixels.sum(dtype=np.float64) == total


def test_clips_are_one_recording(real_data):
    assert len(load(real_data / "science/clips/*.avi").pixels) == 25


@pytest.mark.parametrize(
    ("name", "select", "interval", "pixel", "channels"),
    [
        ("misread/IM_0001", None, 1 / 30, None, ()),
        ("misread/prairie_tseries", None, 1.315, 4.053, ("Ch1", "Ch2")),
        ("science/cluster.nd2", "z=0,c=0", None, 0.1678, ("5-FAM/pH 9.0",)),
        ("science/CD_s_1_t_3_c_2_z_5.czi", "z=0", 60.075, 0.0906, ("LED555", "LED470")),
        ("science/functional.nii", "z=0", 2, 4, ()),
    ],
)
def test_scales(real_data, name, select, interval, pixel, channels):
    scale = load(real_data / name, [0], select=select).source.calibration
    assert interval is None or scale.interval_s == pytest.approx(interval, rel=1e-3)
    assert scale.pixel == (pixel and pytest.approx((pixel, pixel), rel=1e-3))
    assert scale.channels == channels


def test_doubtful_axes_and_further_series_are_told(real_data):
    with pytest.raises(InputError, match="YXT for 20 frames of 256x128"):
        load(real_data / "science/example.h5")
    with pytest.raises(InputError, match=r"t=3, z=10, c=2, y=31, x=38.*--select z=0"):
        load(real_data / "science/cluster.nd2")
    assert "2 more series" in load(real_data / "science/xz-example.lif").warnings[0]
