"""Time and peak memory of `uwofdm analyze` on a small and a large file of the same signal.

    python benchmarks/files.py [--sizes-mb 200 2000] [--forms sigmf cs16 ...] [--folder DIR]

The time should grow in proportion to the size, and the memory should stay flat and under 400 MB.
"""

import argparse
import json
import os
import struct
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np

FORMS = ("sigmf", "archive", "cs16", "wav", "npy")
MEMORY_LIMIT_MB, MEMORY_GROWTH, TIME_GROWTH = 400, 1.2, 1.3
UWOFDM = (sys.executable, "-m", "testbed")
PIECE_FRAMES = 100


def generate(path: Path, frames: int) -> None:
    command = [*UWOFDM, "generate", str(path), "--frames", str(frames)]
    subprocess.run(command, check=True, capture_output=True)


def write_file(form: str, size: int, piece: np.ndarray, folder: Path) -> tuple[Path, int]:
    """A file of about this many bytes, and the number of frames in it."""
    content = piece if form not in ("cs16", "wav") else (piece.view("f4") * 2**14).astype("<i2")
    repeats = max(1, round(size / content.nbytes))
    path = folder / f"a.{'sigmf' if form == 'archive' else form}"
    if form in ("sigmf", "archive"):
        generate(folder / "a", repeats * PIECE_FRAMES)
        if form == "archive":
            members = sorted(folder.iterdir())
            with tarfile.open(path, "w") as archive:
                for member in members:
                    archive.add(member, member.name)
                    member.unlink()
        return path, repeats * PIECE_FRAMES
    with path.open("wb") as file:
        if form == "wav":
            fields = (16, 1, 2, 20_000_000, 80_000_000, 4, 16, b"data", 0xFFFFFFFF)
            file.write(b"RIFF\xff\xff\xff\xffWAVEfmt " + struct.pack("<IHHIIHH4sI", *fields))
        if form == "npy":
            header = {"descr": "<c8", "fortran_order": False, "shape": (repeats * len(piece),)}
            np.lib.format.write_array_header_1_0(file, header)
        for _ in range(repeats):
            file.write(content.tobytes())
    return path, repeats * PIECE_FRAMES


def analyze(path: Path, frames: int) -> tuple[float, float, float]:
    """Seconds of wall and CPU time, and peak resident megabytes, start-up included."""
    command = [*UWOFDM, "analyze", str(path), "--sample-rate", "20M", "--json"]
    started = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    summary = json.loads(process.stdout.read())
    usage = os.wait4(process.pid, 0)[2]
    if not summary["uw"]["crc_ok"] == summary["cp"]["crc_ok"] == frames:
        sys.exit(f"{path}: not all of {frames} frames were decoded")
    return time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 976.6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sizes-mb", type=float, nargs=2, default=(200, 2000))
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=FORMS)
    parser.add_argument("--folder", help="where the files are made; needs twice the larger size")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        generate(Path(folder, "piece"), PIECE_FRAMES)
        analyze(Path(folder, "piece"), PIECE_FRAMES)  # compiles the kernels, if need be
        piece = np.fromfile(Path(folder, "piece.sigmf-data"), "<c8")

    print(f"{'form':8} {'MB':>6} {'wall s':>7} {'CPU s':>7} {'CPU s/GB':>9} {'peak MB':>8}")
    missed = []
    for form in arguments.forms:
        results = []
        for size_mb in arguments.sizes_mb:
            with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
                wall_s, cpu_s, peak_mb = analyze(
                    *write_file(form, int(size_mb * 1e6), piece, Path(folder))
                )
            per_gb = cpu_s / size_mb * 1e3
            print(
                f"{form:8} {size_mb:6.0f} {wall_s:7.1f} {cpu_s:7.1f} {per_gb:9.1f} {peak_mb:8.0f}"
            )
            results.append((per_gb, peak_mb))
        (small_time, small_peak), (large_time, large_peak) = results
        if large_time > TIME_GROWTH * small_time:
            missed.append(f"{form}: time grows faster than size")
        if large_peak > min(MEMORY_LIMIT_MB, MEMORY_GROWTH * small_peak):
            missed.append(f"{form}: memory is not flat and under {MEMORY_LIMIT_MB} MB")
    sys.exit("\n".join(missed) or None)


if __name__ == "__main__":
    main()
