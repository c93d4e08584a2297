"""Samples saved in each form that the readers know, by code that shares none of theirs."""

import json
import struct
import tarfile
import wave
import zipfile

import h5py
import numpy as np
import scipy.io
import scipy.io.wavfile
import sigmf

RATE = {"sample_rate_hz": 20e6}
DATATYPES = [f"c{t}_{o}" for t in ("f32", "f64", "i32", "i16", "u32", "u16") for o in ("le", "be")]
DATATYPES += ["ci8", "cu8"]


def pairs(x):
    return np.column_stack([x.real, x.imag])


def encode(x, datatype):
    """`x` has full scale 1."""
    kind, bits = datatype[1], int(datatype[2:].partition("_")[0])
    dtype = f"{'>' if datatype.endswith('_be') else '<'}{kind}{bits // 8}"
    if kind == "f":
        return pairs(x).astype(dtype).tobytes()
    half = 2 ** (bits - 1)
    return np.round(pairs(x) * half + (half - 0.5) * (kind == "u")).astype(dtype).tobytes()


def write_sigmf(stem, content, datatype="cf32_le", captures=({"core:sample_start": 0},), **fields):
    fields = {f"core:{key}": value for key, value in fields.items()}
    fields = {"core:datatype": datatype, "core:sample_rate": 20e6, "core:version": "1.0.0"} | fields
    meta = stem.with_name(stem.name + ".sigmf-meta")
    meta.write_text(json.dumps({"global": fields, "captures": list(captures), "annotations": []}))
    stem.with_name(fields.get("core:dataset", stem.name + ".sigmf-data")).write_bytes(content)
    return meta


def wav_bytes(x, size=None, rf64=False, tail=b""):
    data = encode(x, "ci16_le")
    chunks = b"fmt " + struct.pack("<IHHIIHH", 16, 1, 2, 20_000_000, 80_000_000, 4, 16)
    chunks += b"auxi" + struct.pack("<I", 3) + b"abc\0"
    size = len(data) if size is None else size
    if rf64:
        chunks = b"ds64" + struct.pack("<IQQQI", 28, 0, size, len(x), 0) + chunks
    chunks += b"data" + struct.pack("<I", 0xFFFFFFFF if rf64 else size) + data + tail
    return (b"RF64" if rf64 else b"RIFF") + struct.pack("<I", len(chunks) + 4) + b"WAVE" + chunks


def raw(name, datatype, tail=b"", **options):
    def save(folder, x):
        (folder / name).write_bytes(encode(x, datatype) + tail)
        return folder / name, options

    return save


def saved(name, write, **options):
    def save(folder, x):
        write(folder / name, x)
        return folder / name, options

    return save


def text(name, line, head="", encoding="utf-8", end="\n", **options):
    def write(path, x):
        body = head + "".join(line(n, z) + "\n" for n, z in enumerate(x.tolist()))
        path.write_bytes(body.replace("\n", end).encode(encoding))

    return saved(name, write, **RATE, **options)


def sigmf_as(datatype="cf32_le", named="a.b.sigmf-meta"):
    def save(folder, x):
        write_sigmf(folder / "a.b", encode(x, datatype), datatype)
        return folder / named, {}

    return save


def sigmf_archive(name):
    def write(path, x):
        recording = sigmf.fromarray(x.astype(np.complex64))
        recording.sample_rate = 20e6
        recording.tofile(path)

    return saved(name, write)


def sigmf_headers(path, x):
    """Three captures that each cut a packet, with an offset, header bytes and trailing bytes."""
    cuts = [0, 1000, 9001, len(x)]
    content = b"".join(
        b"H" * 13 + encode(x[a:b], "ci16_le") for a, b in zip(cuts, cuts[1:], strict=False)
    )
    captures = [{"core:sample_start": 500 + cut, "core:header_bytes": 13} for cut in cuts[:-1]]
    fields = {"offset": 500, "trailing_bytes": 7, "dataset": "n.dat"}
    write_sigmf(path.with_name("n"), content + b"T" * 7, "ci16_le", captures, **fields)


def sigmf_channels(path, x):
    write_sigmf(
        path, encode(np.column_stack([0 * x, x, x[::-1]]).ravel(), "cf32_le"), num_channels=3
    )


def sigmf_bare(path, x):
    path.with_suffix(".SIGMF-DATA").write_bytes(encode(x, "ci16_le"))
    path.write_text('{"global": {"core:datatype": "ci16_le"}}', encoding="utf-16")


def packed(name, mode):
    def write(path, x):
        meta = write_sigmf(path.with_name("in"), encode(x, "ci16_le"), "ci16_le")
        files = (meta.with_suffix(".sigmf-data"), meta)
        with (
            zipfile.ZipFile(path, "w", mode) if type(mode) is int else tarfile.open(path, mode) as z
        ):
            for file in files:
                (z.write if type(mode) is int else z.add)(file, f"../../up/{file.name}")

    return saved(name, write)


def wav24(path, x):
    with wave.open(str(path), "wb") as file:
        file.setparams((2, 3, 20_000_000, 0, "NONE", ""))
        octets = np.frombuffer(encode(x, "ci32_le"), np.uint8).reshape(-1, 4)
        file.writeframes(octets[:, 1:].tobytes())


def mat73(path, x):
    with h5py.File(path, "w", userblock_size=512) as file:
        records = np.empty((1, len(x)), [("real", "f8"), ("imag", "f8")])
        records["real"], records["imag"] = x.real, x.imag
        file.create_dataset("rx", data=records, compression="gzip")
        file["Fs"] = [[20e6]]
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def mat(variables, **keywords):
    return lambda path, x: scipy.io.savemat(path, variables(x), **keywords)


def wav(**keywords):
    return saved("a.wav", lambda path, x: path.write_bytes(wav_bytes(x, **keywords)))


def shorts(x):
    return np.round(pairs(x) * 32768).astype(np.int16)


FORMS = {
    **{f"sigmf {datatype}": sigmf_as(datatype) for datatype in DATATYPES},
    "sigmf by data name": sigmf_as(named="a.b.sigmf-data"),
    "sigmf by stem": sigmf_as(named="a.b"),
    **{f"archive{e}": sigmf_archive(f"a.sigmf{e}") for e in ("", ".gz", ".xz", ".zip")},
    "tar.bz2": packed("a.tar.bz2", "w:bz2"),
    "zip": packed("a.zip", zipfile.ZIP_DEFLATED),
    "sigmf headers": saved("n.sigmf-meta", sigmf_headers),
    "sigmf by dataset name": saved("n.dat", sigmf_headers),
    "sigmf channels": saved("c", sigmf_channels, channel=1),
    "sigmf bare": saved("B.SIGMF-META", sigmf_bare, **RATE),
    **{e: raw(f"a.{e}", "cf32_le", **RATE) for e in ("cf32", "fc32", "cfile")},
    **{e: raw(f"a.{e}", "ci16_le", **RATE) for e in ("cs16", "sc16")},
    "cf64": raw("a.cf64", "cf64_le", **RATE),
    "cs32": raw("a.cs32", "ci32_le", **RATE),
    "cs8": raw("a.cs8", "ci8", **RATE),
    "cu8": raw("a.cu8", "cu8", **RATE),
    "odd name": raw("Mesure été 2.4 [b].v2.CS16", "ci16_le", **RATE),
    "cut off": raw("a.cf32", "cf32_le", b"12345", **RATE),
    "by format": raw("a.bin", "ci16_be", format="CS16_BE", **RATE),
    "format over extension": raw("a.cf32", "ci16_le", format="sc16", **RATE),
    "gqrx": raw("gqrx_20240131_120000_2412000000_20000000_fc.raw", "cf32_le"),
    "wav": wav(tail=b"LIST\x04\0\0\0INFO"),
    **{f"wav length {size}": wav(size=size) for size in (0, 4000, 2**31, 0xFFFFFFFF)},
    "rf64": wav(rf64=True),
    "rf64 length 0": wav(rf64=True, size=0),
    "wav 24 bit": saved("a.WAV", wav24),
    "wav float": saved("a.wav", lambda p, x: scipy.io.wavfile.write(p, 20_000_000, pairs(x))),
    "npy": saved("a.npy", np.save, **RATE),
    "npy big-endian row": saved("a.npy", lambda p, x: np.save(p, x[None].astype(">c8")), **RATE),
    "npy columns": saved("a.npy", lambda p, x: np.save(p, shorts(x)), **RATE),
    "npy rows": saved("a.npy", lambda p, x: np.save(p, pairs(x).T.copy()), **RATE),
    "npy fortran": saved("a.npy", lambda p, x: np.save(p, pairs(x).T), **RATE),
    "npy records": saved("a.npy", lambda p, x: np.save(p, shorts(x).view("i2,i2")), **RATE),
    "npy tiny": saved("a.npy", lambda p, x: np.save(p, x * 1e-200), **RATE),
    "npy huge": saved("a.npy", lambda p, x: np.save(p, x * 1e60), **RATE),
    "cf32 huge": saved("a.cf32", lambda p, x: (x * 1e30).astype("c8").tofile(p), **RATE),
    "npz": saved("a.npz", lambda p, x: np.savez_compressed(p, t=x.real, iq=x, fs=20e6, o=[{}])),
    "npz variable": saved("a.npz", lambda p, x: np.savez(p, a=0 * x, b=x), variable="b", **RATE),
    "mat": saved("a.mat", mat(lambda x: {"t": x.real, "s": {"a": 1}, "n": "hi", "x": x}), **RATE),
    "mat v7": saved("a.MAT", mat(lambda x: {"x": x[:, None], "fs": 20e6}, do_compression=True)),
    "mat v4": saved("a.mat", mat(lambda x: {"x": x, "fs": 20e6}, format="4")),
    "mat v7.3": saved("a.mat", mat73),
    "mat I and Q": saved("a.mat", mat(lambda x: {"Q": x.imag, "I": x.real}), **RATE),
    "mat channels": saved("a.mat", mat(lambda x: {"x": np.c_[0 * x, x]}), channel=1, **RATE),
    "savetxt": saved("a.txt", lambda p, x: np.savetxt(p, pairs(x), header="I Q"), **RATE),
    "savetxt complex": saved("a.txt", np.savetxt, **RATE),
    "csv": text("a.csv", lambda n, z: f"{z.real},{z.imag}"),
    "csv Q first": text("a.csv", lambda n, z: f"{z.imag},{n / 2e7},{z.real}", "Q,time,I\n"),
    "csv with index": text("a.csv", lambda n, z: f"{n},{z.real},{z.imag}", ",0,1\n"),
    "csv chosen": text("a.csv", lambda n, z: f"1,{z.real},7,{z.imag}", variable="2,4"),
    "csv German": text(
        "a.csv",
        lambda n, z: f"{z.real};{z.imag}".replace(".", ","),
        "Messung für Gerät 2\n\nRe;Im\n",
        "cp1252",
        "\r\n",
    ),
    "tabs in UTF-16": text("a.txt", lambda n, z: f"{z.real}\t{z.imag}", "I\tQ\n", "utf-16", "\r\n"),
    "MATLAB column": text("a.csv", lambda n, z: f"{z.real}{z.imag:+}i", encoding="utf-8-sig"),
    "MATLAB row": saved(
        "a.csv", lambda p, x: p.write_text(",".join(f"{z.real}{z.imag:+}i" for z in x)), **RATE
    ),
}
