"""DICOM files and series, written by pydicom."""

import imagecodecs
import numpy as np
import pydicom
import pytest
from pydicom import uid
from pydicom.encaps import encapsulate
from reader_checks import assert_reads, keep_start, load, noise

from rpca_cli.errors import InputError

HYPER = noise(4, 3, 2, 6, 8, dtype=np.uint16)  # TZEYX
STACK = HYPER[:, 0, 0].copy()


def write_dicom(path, pixels, encode=None, syntax=uid.ExplicitVRLittleEndian, **attributes):
    data = pydicom.Dataset()
    data.SOPClassUID, data.SeriesInstanceUID = uid.SecondaryCaptureImageStorage, "1.2.3"
    data.set_pixel_data(pixels, "MONOCHROME2", 8 * pixels.itemsize)
    data.file_meta.TransferSyntaxUID = syntax
    if encode:
        data.PixelData = encapsulate(list(map(encode, pixels)))
    data.update(attributes)
    data.save_as(path, enforce_file_format=True)
    return path


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (uid.ImplicitVRLittleEndian, None),
        (uid.DeflatedExplicitVRLittleEndian, None),
        (
            uid.JPEGLosslessSV1,
            lambda one: imagecodecs.jpeg8_encode(one, lossless=True, bitspersample=16),
        ),
        (uid.JPEGLSLossless, imagecodecs.jpegls_encode),
        (uid.JPEG2000Lossless, lambda one: imagecodecs.jpeg2k_encode(one, codecformat="j2k")),
    ],
)
def test_dicom_cine(tmp_path, syntax, encode):
    path = write_dicom(tmp_path / "IM_1", STACK, encode, syntax, FrameTime=40)
    assert assert_reads(path, STACK).source.fps == 25


def test_jpegs_inside_another_file_are_no_video(tmp_path):
    frames = np.full((30, 16, 16), 90, np.uint8)
    path = write_dicom(tmp_path / "a.avi", frames, imagecodecs.jpeg8_encode, uid.JPEGBaseline8Bit)
    assert_reads(path, frames)
    content = path.read_bytes()
    (path := tmp_path / "bare").write_bytes(content[132:])
    assert_reads(path, frames)
    path.write_bytes(b"some archive" + content[content.index(b"\xff\xd8") :])
    with pytest.raises(InputError, match=r"not supported|unsupported"):
        load(path)


@pytest.mark.parametrize(
    ("keyword", "value"), [("AcquisitionNumber", "{}"), ("ContentTime", "12000{}")]
)
def test_equal_instance_numbers_do_not_leave_the_order_to_the_names(tmp_path, keyword, value):
    for time, name in enumerate("cadb"):
        stated = {keyword: value.format(time + 1), "InstanceNumber": 1}
        write_dicom(tmp_path / name, STACK[time], **stated)
    assert_reads(tmp_path, STACK)


def test_files_that_state_no_order_are_said_to_go_by_name(tmp_path):
    for time, pixels in enumerate(STACK):
        write_dicom(tmp_path / f"I{time + 8}", pixels)
    assert "The files are ordered by their names." in assert_reads(tmp_path, STACK).source.assumed


def test_dicom_series_is_in_its_true_order(tmp_path):
    volumes = HYPER[:, :, 0]
    for name, (t, z) in zip(
        np.random.default_rng(0).permutation(12), np.ndindex(4, 3), strict=True
    ):
        write_dicom(
            tmp_path / f"1.2.840.9.9.9.9.{260 + name}",
            volumes[t, z],
            ImagePositionPatient=[0, 2.5 * z, 0],
            ImageOrientationPatient=[1, 0, 0, 0, 0, -1],
            AcquisitionTime=f"1200{2 * t:02}",
            InstanceNumber=int(name),
            RescaleSlope=1 + z,
            RescaleIntercept=-1024,
        )
    scaled = np.float32(volumes * np.arange(1, 4)[:, None, None] - 1024)
    assert assert_reads(tmp_path, scaled[:, 1], select="z=1").times == [0, 2, 4, 6]
    assert assert_reads(tmp_path, scaled[2], select="t=2").source.calibration.spacing == 2.5
    write_dicom(tmp_path / "0.dcm", STACK[0], SeriesInstanceUID="1.2.4", SeriesDescription="scout")
    assert "1 scout" in load(tmp_path, select="z=0").warnings[0]
    assert_reads(tmp_path, STACK[:1], variable="scout")
    (tmp_path / "1.2.840.9.9.9.9.263").unlink()
    with pytest.raises(InputError, match="3 slices at 3 to 4 times"):
        load(tmp_path, select="z=0")


def item(**attributes):
    """Return a sequence of one item."""
    made = pydicom.Dataset()
    made.update(attributes)
    return [made]


def at_depth(mm):
    return {"ImagePositionPatient": [0, 0, mm], "ImageOrientationPatient": [1, 0, 0, 0, 1, 0]}


def write_series(folder, pictures):
    """Write (pixels, attributes) pairs, under names and instance numbers in a random order."""
    order = np.random.default_rng(1).permutation(len(pictures)).tolist()
    for number, (pixels, attributes) in zip(order, pictures, strict=True):
        write_dicom(folder / f"{number}.dcm", pixels.copy(), InstanceNumber=number, **attributes)
    return folder


@pytest.mark.parametrize(
    "echo",
    [
        lambda e: {"EchoNumbers": e + 1},
        lambda e: {"EchoTime": 4.5 + 10 * e},
        lambda e: {"ImageType": ["ORIGINAL", "PRIMARY", "MP"[e]]},
    ],
)
def test_echoes_are_an_axis_of_their_own(tmp_path, echo):
    pictures = [
        (HYPER[t, z, e], at_depth(3 * z) | echo(e) | {"AcquisitionTime": f"0900{10 * t + z:02}"})
        for t, z, e in np.ndindex(4, 3, 2)
    ]
    got = assert_reads(write_series(tmp_path, pictures), HYPER[:, 2, 1], select="z=2,e=1")
    assert got.times == [0, 10, 20, 30]
    with pytest.raises(InputError, match=r"4 times by 2 echoes.*--select e=0"):
        load(tmp_path, select="z=0")


@pytest.mark.parametrize(
    ("noun", "place"), [("echoes", lambda k: {"EchoTime": 5 + k}), ("slices", at_depth)]
)
def test_echoes_and_slices_have_no_times(tmp_path, noun, place):
    pictures = [(STACK[k], place(k) | {"AcquisitionTime": f"09000{k}"}) for k in range(4)]
    got = assert_reads(write_series(tmp_path, pictures), STACK)
    assert got.times == [None] * 4 and f"4 {noun} are taken as frames" in got.source.assumed[0]


@pytest.mark.parametrize(
    ("depths", "more"),
    [
        ([0.3, -0.6, 0.9, 0], lambda t: {"SliceThickness": 6}),
        ([3, -6, 9, 0], lambda t: {"TemporalPositionIdentifier": t + 1}),
        (["7.004999", "7.005001"] * 2, lambda t: {}),
    ],
)
def test_a_slice_that_moves_a_little_is_one_slice(tmp_path, depths, more):
    pictures = [
        (STACK[t], at_depth(mm) | more(t) | {"AcquisitionTime": f"09000{t}"})
        for t, mm in enumerate(depths)
    ]
    assert assert_reads(write_series(tmp_path, pictures), STACK).times == [0, 1, 2, 3]


def test_overlapping_slices_stay_slices(tmp_path):
    pictures = [(STACK[z], at_depth(1.25 * z) | {"SliceThickness": 5}) for z in range(4)]
    assert assert_reads(write_series(tmp_path, pictures), STACK).source.calibration.depth


def test_views_from_several_directions_are_doubted(tmp_path):
    views = [1, 0, 0, 0, 1, 0], [1, 0, 0, 0, 0, -1], [0, 1, 0, 0, 0, -1]
    pictures = [(STACK[0], at_depth(0) | {"ImageOrientationPatient": one}) for one in views]
    assert "orientations differ" in load(write_series(tmp_path, pictures)).warnings[0]


@pytest.mark.parametrize(
    "clock",
    [
        {"AcquisitionTime": ["235958", "235959.5", "000000", "000028"]},
        {
            "AcquisitionDateTime": [
                f"2024{one}" for one in ("0131235958", "0131235959.5", "0201000000", "0201000028")
            ]
        },
        {"TriggerTime": [0, 1500, 2000, 30000], "AcquisitionTime": ["1200"] * 4},
    ],
)
def test_a_series_keeps_its_uneven_times(tmp_path, clock):
    pictures = [(STACK[t], {key: clock[key][t] for key in clock}) for t in range(4)]
    assert assert_reads(write_series(tmp_path, pictures), STACK).times == [0, 1.5, 2, 30]


def test_a_cine_loop_keeps_its_uneven_times(tmp_path):
    path = write_dicom(tmp_path / "a.dcm", STACK, FrameTimeVector=[0, 40, 40, 500], CineRate=30)
    assert assert_reads(path, STACK).times == [0, 0.04, 0.08, 0.58]


def test_an_enhanced_file_is_sorted_and_its_header_is_parsed_once(tmp_path, monkeypatch):
    places = [(t, z) for z in (2, 0, 1) for t in range(4)]
    groups = [
        item(
            FrameContentSequence=item(FrameAcquisitionDateTime=f"2024010109000{t * t}"),
            PlanePositionSequence=item(ImagePositionPatient=[0, 0, 2 * z]),
            PixelValueTransformationSequence=item(RescaleSlope=1 + t, RescaleIntercept=-5),
        )[0]
        for t, z in places
    ]
    pixels = np.array([HYPER[t, z, 0] for t, z in places])
    path = write_dicom(tmp_path / "a.dcm", pixels, PerFrameFunctionalGroupsSequence=groups)
    parses, parse = [], pydicom.filereader.read_dataset
    monkeypatch.setattr(
        pydicom.filereader, "read_dataset", lambda *a, **k: parses.append(1) or parse(*a, **k)
    )
    load(path, select="z=1", frames=":1")
    for_one_frame = len(parses)
    expected = np.float32(HYPER[:, 1, 0] * np.arange(1, 5)[:, None, None] - 5)
    assert assert_reads(path, expected, select="z=1").times == [0, 1, 4, 9]
    assert len(parses) == 2 * for_one_frame


@pytest.mark.parametrize("kind", ["MONOCHROME2", "MONOCHROME1"])
def test_a_modality_table_is_applied_and_clamps(tmp_path, kind):
    table, stored = item(), STACK % 40
    table[0].add_new("LUTDescriptor", "US", [20, 10, 16])
    table[0].add_new("LUTData", "US", [3 * level**2 for level in range(20)])
    more = {"ModalityLUTSequence": table, "PhotometricInterpretation": kind}
    values = np.float32(3 * (stored.clip(10, 29) - 10) ** 2)
    expected = values if kind == "MONOCHROME2" else 65535 - values
    assert_reads(write_dicom(tmp_path / "a.dcm", stored, **more), expected)


@pytest.mark.parametrize(
    ("stored", "bits", "top"),
    [(STACK % 4096, 12, 4095), (np.uint8(STACK), 8, 255), (STACK.view(np.int16), 16, -1)],
)
def test_monochrome1_is_turned_so_that_white_is_high(tmp_path, stored, bits, top):
    more = {"PhotometricInterpretation": "MONOCHROME1", "BitsStored": bits, "HighBit": bits - 1}
    got = assert_reads(write_dicom(tmp_path / "a.dcm", stored, **more), top - stored)
    assert "inverted" in got.source.assumed[0]


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (uid.ImplicitVRLittleEndian, None),
        (uid.ExplicitVRLittleEndian, None),
        (uid.DeflatedExplicitVRLittleEndian, None),
        (uid.JPEGLSLossless, imagecodecs.jpegls_encode),
    ],
)
@pytest.mark.parametrize("claim", [{"NumberOfFrames": 5}, {"NumberOfFrames": 8_000_000}])
def test_a_header_that_claims_too_much_is_refused(tmp_path, syntax, encode, claim):
    with pytest.raises(InputError, match="cut short: it holds at most 4 of"):
        load(write_dicom(tmp_path / "a.dcm", STACK, encode, syntax, **claim))


def test_a_damaged_series_does_not_hinder_another(tmp_path):
    write_series(tmp_path, [(STACK[z], at_depth(z) | {"SeriesDescription": "a"}) for z in range(4)])
    keep_start(write_dicom(tmp_path / "other.dcm", STACK[0], SeriesInstanceUID="1.9"), 0.95)
    assert_reads(tmp_path, STACK, variable="a")
    with pytest.raises(InputError, match=r"other\.dcm is cut short"):
        load(tmp_path, variable="1")
