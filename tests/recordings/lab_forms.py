"""Samples as lab tools save them, by code that shares none of the readers'."""

import io
import struct
import tarfile
import zlib

import numpy as np
import scipy.io

from tests.recordings.forms import encode, pairs, saved, write_sigmf

RATE_HZ, CENTRE_HZ = 20e6, 5.18e9


def pmt(value, link=b"\x09"):
    """gnuradio-runtime/lib/pmt/pmt_serialize.cc. Bytes are taken as already serialised."""
    match value:
        case bytes():
            return value
        case bool():
            return bytes([not value])
        case str():
            return struct.pack(">BH", 2, len(value)) + value.encode()
        case np.uint64():
            return struct.pack(">BQ", 11, value)
        case int():
            return struct.pack(">Bi", 3, value)
        case float():
            return struct.pack(">Bd", 4, value)
        case tuple():
            return struct.pack(">BI", 12, len(value)) + b"".join(map(pmt, value))
    return b"".join(link + b"\x07" + pmt(key) + pmt(x) for key, x in value.items()) + b"\x06"


def gr_header(data_bytes, seconds=0.0, rate=RATE_HZ, extras=None, link=b"\x09", **fields):
    """gr-blocks/lib/file_meta_sink_impl.cc"""
    extra = pmt({"rx_freq": CENTRE_HZ} | (extras or {}), link)
    main = {"strt": np.uint64(149 + len(extra)), "bytes": np.uint64(data_bytes), "rx_rate": rate}
    main |= {"rx_time": (np.uint64(1_700_000_000), seconds), "cplx": True, "type": 5, "size": 8}
    main = pmt(main | {"version": 0} | fields, link)
    assert len(main) == 149
    return main + extra


TAGS = {
    "taps": struct.pack(">BBIBx", 10, 10, 3, 1) + bytes(24),
    "peak": struct.pack(">Bdd", 5, 1, 2),
    "who": {"name": "usrp", "serial": struct.pack(">Bq", 13, 2**40)},
}


def gnuradio(datatype="cf32_le", detached=False, closed=True, channels=1, **fields):
    def write(path, x):
        headers = data = b""
        for first in range(0, len(x), 1000):
            part = np.c_[(*[0 * x] * (channels - 1), x)][first : first + 1000]
            content = encode(part.ravel(), datatype)
            size = len(content) if closed or first + 1000 < len(x) else 0
            header = gr_header(size, first / RATE_HZ, extras=TAGS if first else {}, **fields)
            headers, data = headers + header, data + header * (not detached) + content
        path.write_bytes(data)
        if detached:
            path.with_name(path.name + ".hdr").write_bytes(headers)

    return write


def baseband(datatype, code, channels=1, metadata=b""):
    def write(path, x):
        head = b"BasebandVer1.0.0".ljust(20) + struct.pack("<dIId", RATE_HZ, 1, 1, CENTRE_HZ)
        head += struct.pack("<I", bool(metadata)) + metadata
        content = encode(np.c_[(*[0 * x] * (channels - 1), x)].ravel(), datatype)
        ending = struct.pack("<BIII", code, len(content) // len(x) // channels, len(x), channels)
        path.write_bytes(head + ending + content)

    return write


def waveform(tags="{CLOCK: 2e+07}", name="WAVEFORM", after=""):
    """RsWaveform, wv/Save.py"""

    def write(path, x):
        head = "{TYPE: SMU-WV, 837236424}{COMMENT:a-1:#b}{MARKER LIST 1: " + "0:1;" * 900 + "}"
        head += "{CONTROL LIST WIDTH4-4:#}{}}" + tags + "{EMPTYTAG-3:#  }"
        head += f"{{{name}-{4 * len(x) + 1}:#"
        path.write_bytes(head.encode() + encode(x, "ci16_le") + b"}" + after.encode())

    return write


def iq_tar(kind="float32", form="complex", channels=1, prolog="", mode="w", scale=2**-15):
    def write(path, x):
        values = np.c_[abs(x) / scale, np.angle(x)] if form == "polar" else pairs(x) / scale
        content = np.c_[(*[0 * values] * (channels - 1), values)].astype(kind).tobytes()
        centres = "".join(
            f'<Channel><CenterFrequency unit="Hz">{hz}</CenterFrequency></Channel>'
            for hz in [*[1e9] * (channels - 1), CENTRE_HZ]
        )
        xml = f"""<?xml version="1.0" encoding="UTF-8"?>{prolog}
            <?xml-stylesheet type="text/xsl" href="open.xslt"?>
            <RS_IQ_TAR_FileFormat fileFormatVersion="2"><Name>R&amp;S</Name>
            <Samples>{len(x)}</Samples><Clock unit="Hz">2e+007</Clock><Format>{form}</Format>
            <DataType>{kind}</DataType><ScalingFactor unit="V">{scale}</ScalingFactor>
            <NumberOfChannels>{channels}</NumberOfChannels><DataFilename>d.{kind}</DataFilename>
            <UserData><ArrayOfChannel>{centres}</ArrayOfChannel></UserData></RS_IQ_TAR_FileFormat>"""
        if path.suffix == ".xml":
            path.write_text(xml)
            path.with_name(f"d.{kind}").write_bytes(content)
            return
        with tarfile.open(path, mode) as archive:
            for name, data in {
                f"d.{kind}": content,
                "open.xslt": b"",
                "a.xml": xml.encode(),
            }.items():
                info = tarfile.TarInfo(name)
                info.size = len(data)
                archive.addfile(info, io.BytesIO(data))

    return write


def sdriq(bits):
    """sdrbase/dsp/filerecord.cpp"""

    def write(path, x):
        head = struct.pack("<IQQII", int(RATE_HZ), int(CENTRE_HZ), 1_700_000_000_000, bits, 0)
        counts = np.round(pairs(x) * 2 ** (bits - 1)).astype("<i2" if bits == 16 else "<i4")
        path.write_bytes(head + struct.pack("<I", zlib.crc32(head)) + counts.tobytes())

    return write


def vsa_text(mark="\t", end="\n", channels=1, encoding="ascii", decimal=".", y=True, **changes):
    header = {"InputZoom": "TRUE", "InputCenter": CENTRE_HZ, "XDelta": 1 / RATE_HZ, "XDomain": 2}
    header |= {"YUnit": '"V"', "TimeString": "Sat Sep 12 10:32:5.267 2016"} | changes

    def write(path, x):
        rows = np.c_[(*[0 * pairs(x)] * (channels - 1), pairs(x))].tolist()
        lines = [*header.items(), *[("NextItemArray[4|9|TRUE]",), ("Y",)] * y, *rows]
        text = "".join(mark.join(map(str, line)) + end for line in lines).replace(".", decimal)
        path.write_text(text, encoding, newline="")

    return write


def vsa_mat(*names):
    def write(path, x):
        header = {"XDelta": np.float32(1 / RATE_HZ), "InputZoom": np.uint8(1), "XUnit": "Sec"}
        header[f"InputCenter{names[-1][1:2]}"] = CENTRE_HZ
        samples = {name: (x * (name == names[-1])).astype("c8")[:, None] for name in names}
        scipy.io.savemat(path, header | samples)

    return write


def vsa_binary(path, x):
    vsa_text(y=False, YScale=2**-15)(path.with_name(path.name + ".txt"), x[:0])
    path.write_bytes(encode(x, "ci16_le"))


def real_sigmf(datatype):
    captures = [{"core:sample_start": 0, "core:frequency": CENTRE_HZ}]
    return lambda path, x: write_sigmf(
        path, encode(x, "c" + datatype[1:]), datatype, captures, num_channels=2
    )


SEGMENTS = "{CLOCK:4e7}{MWV_SEGMENT_LENGTH:1000,99000}{MWV_SEGMENT_CLOCK:2e7,20000000.0}"
LAB_FORMS = {
    "gr": saved("a.cs16", gnuradio()),
    "gr 3.7": saved("a.dat", gnuradio(link=b"\x07")),
    "gr detached": saved("a.cfile", gnuradio(detached=True)),
    "gr killed": saved("a", gnuradio(closed=False)),
    "gr detached and killed": saved("a", gnuradio(detached=True, closed=False)),
    "gr sc16": saved("a", gnuradio("ci16_le", type=1, size=4)),
    "gr vectors of 2 shorts": saved("a", gnuradio("ci16_le", type=1, size=4, cplx=False)),
    "gr double": saved("a", gnuradio("cf64_le", type=6, size=16)),
    "gr channels": saved("a", gnuradio(channels=2, size=16), channels=2, channel=1),
    "bb int16": saved("a.bb", baseband("ci16_le", 4)),
    "bb single": saved("a.cs16", baseband("cf32_le", 1)),
    "bb double": saved("a.bb", baseband("cf64_le", 0, metadata=b"Date\x01\0\0\0" * 9)),
    "bb channels": saved("a.bb", baseband("ci32_le", 6, 3), channel=2),
    "wv": saved("a.wv", waveform()),
    "wv clock last": saved("a.txt", waveform("", after="\r\n{CLOCK:20000000}")),
    "wv segments": saved("a.wv", waveform(SEGMENTS)),
    **{f"iq.tar {x}": saved("a.iq.tar", iq_tar(x)) for x in ("int16", "int32", "float64")},
    "iq.tar polar": saved("a.iq.tar", iq_tar(form="polar", mode="w:gz")),
    "iq.tar channels": saved("a.bin", iq_tar(channels=2), channel=1),
    "iq.tar unpacked": saved("a.xml", iq_tar()),
    "sdriq 16": saved("a.sdriq", sdriq(16)),
    "sdriq 24": saved("a.cs16", sdriq(24)),
    "vsa txt": saved("a.txt", vsa_text(end="\r\n", encoding="utf-16")),
    "vsa csv": saved("a.csv", vsa_text(", ", y=False)),
    "vsa German": saved("a.dat", vsa_text(";", ";\r\n", decimal=",", encoding="utf-8-sig")),
    "vsa oscilloscope": saved("a.txt", vsa_text(end="\t\n", channels=2), channel=1),
    "vsa mat": saved("a.mat", vsa_mat("Y")),
    "vsa mat channels": saved("a.mat", vsa_mat("Y1", "Y2"), channel=1),
    "vsa binary": saved("a.bin", vsa_binary),
    "sigmf real": saved("a", real_sigmf("ri16_le")),
    "sigmf real with format": saved("a", real_sigmf("rf32_be"), format="cf32_be"),
}
