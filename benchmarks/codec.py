"""The codec limit: inflating each tile that the fires need once, and deflating five layers, and no more.

python -m benchmarks.codec WORK.json
"""

import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import imagecodecs
import numpy as np
from isal import isal_zlib

TILE, LAYERS, WITH_OVERVIEWS = 512, 5, 4 / 3


def describe(fires: Path, catalog: Path, work: Path) -> None:
    """List the tiles beforehand, so that the timed process imports only the codecs."""
    import tifffile

    from benchmarks import peers
    from benchmarks.data import GRID, TILES

    needed, pixels = {}, 0.0
    for fire in peers.read_fires(str(fires), str(catalog)):
        (left, bottom), (right, top) = ~GRID.transform @ fire.bounds[:2], ~GRID.transform @ fire.bounds[2:]
        rows, columns = (
            range(int(a // TILE), int((b - 1) // TILE) + 1) for a, b in ((top, bottom), (left, right))
        )
        pixels += (right - left) * (bottom - top) * (WITH_OVERVIEWS if right - left > TILE else 1)
        for href in (item.assets[band].href for item in (*fire.pre, *fire.post) for band in peers.BANDS):
            needed.setdefault(href, set()).update(row * TILES + column for row in rows for column in columns)
    for href, numbers in needed.items():
        with tifffile.TiffFile(href) as tiff:
            page = tiff.pages.first
            needed[href] = [(page.dataoffsets[n], page.databytecounts[n]) for n in sorted(numbers)]
    work.write_text(json.dumps({"files": needed, "outputs": round(LAYERS * pixels / TILE**2)}))


def inflate(path: str, spans: list[tuple[int, int]]) -> None:
    out = np.empty(2 * TILE**2, np.uint8)
    with Path(path).open("rb") as file:
        for start, length in spans:
            imagecodecs.deflate_decode(os.pread(file.fileno(), length, start), out=out)


if __name__ == "__main__":
    work = json.loads(Path(sys.argv[1]).read_text())
    layer = np.random.default_rng(0).normal(0.3, 0.1, (TILE, TILE)).astype(np.float32)
    predicted = imagecodecs.floatpred_encode(layer, axis=-1).data
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(inflate, work["files"], work["files"].values()))
        list(pool.map(lambda _: len(isal_zlib.compress(predicted, 3)), range(work["outputs"])))
