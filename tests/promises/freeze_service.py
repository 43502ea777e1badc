"""Freezes what a service remembers. Run it with the released commit first on PYTHONPATH, and then tests/.

python tests/promises/freeze_service.py service/format-1
"""

import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import yaml
from support.planted import POST, PRE, World
from support.web import Web

from burnsev.service.config import load_config
from burnsev.service.watching import watch

with tempfile.TemporaryDirectory() as scratch, Web(folder := Path(scratch)) as web:
    web.hooks.append(lambda request: (200, "ok"))
    world = World(folder)
    world.season(days=(PRE[-1], POST[0]))
    fires = str(world.fires((world.box(700, 700, 900, 900), {"id": "neighbour", "start": "2023-08-01"})))
    settings = {"out": str(world.out), "catalog": str(world.catalog()), "watch": {"sources": [fires]}}
    settings |= {"name": "test", "webhook": web.url, "products": [{"assets": "dnbr,severity"}]}
    (config := folder / "service.yaml").write_text(yaml.safe_dump(settings))
    watch(load_config(config), lambda *_: None)
    subprocess.run(
        [sys.executable, "-m", "burnsev", "backfill", "--config", config, fires], check=True, cwd=folder
    )
    target = Path(__file__).with_name("frozen") / f"{sys.argv[1]}.zip"
    with zipfile.ZipFile(target, "x", zipfile.ZIP_DEFLATED) as packed:
        for path in sorted(path for path in folder.rglob("*") if path.is_file() and path != config):
            packed.writestr(
                str(path.relative_to(folder)), path.read_bytes().replace(bytes(folder), b"/FOLDER")
            )
