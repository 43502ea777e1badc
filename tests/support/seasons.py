"""A season on S3, for comparing what different engines make of it."""

import re

import numpy as np

from support.planted import END, POST, PRE, START, severity


def inputs(world, fs, bucket):
    """One fire of nine blocks, and four small ones, one of them with no end date."""
    random = np.random.default_rng(0)
    for day in (*PRE[:2], *POST[:2]):
        world.scene(
            day,
            half=13_000,
            nbr=lambda x, y, day=day: (
                0.5 - severity(x / 15, y / 15) * (day in POST) + random.normal(0, 0.02, x.shape)
            ),
            labels={"cloud": lambda x, y: random.random(x.shape) < 0.1},
            blockxsize=512,
            blockysize=512,
        )
    fs.put(str(world.folder / "scenes"), f"{bucket}/scenes", recursive=True)
    records = [
        (
            world.box(-11_000, -11_000, 11_000, 11_000),
            {"id": "large", "start": str(START), "rough": True, "precision_m": 0},
        )
    ]
    records += [
        (
            world.box(x, 2000, x + 900, 2900),
            {"id": f"small{x}", "start": str(START), "end": str(END) if x else None},
        )
        for x in (0, 2000, 4000)
    ]
    return "map", world.fires(*records), "--catalog", world.catalog(world.hosted(f"s3://{bucket}"))


def contents(fs, prefix):
    """Every asset's bytes. Items, and the notes of who made them, differ in their times."""
    paths = [path for path in fs.find(prefix) if not path.endswith(("_nbr.json", ".made.json"))]
    # A fire that a killed worker had finished is made again, and then its folder's name ends in -2.
    return {
        re.sub(r"(/[0-9a-f]{8})-2/", r"\1/", path.removeprefix(prefix)): re.sub(
            rb'("\./[0-9a-f]{8})-2/', rb"\1/", content
        )
        for path, content in fs.cat(paths).items()
    }
