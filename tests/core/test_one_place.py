"""What the architecture page says stands once."""

import json
import os
import re
import subprocess
import sys

import jsonschema
import pytest
from support.needs import ROOT
from support.planted import POST, PRE, Product
from support.stac import EXTENSION

from burnsev.cli.terminal import with_flags
from burnsev.errors import InputError, as_words, respelled
from burnsev.products.properties import extension_schema
from burnsev.service.config import in_config_terms

SOURCES = {
    str(path.relative_to(ROOT / "burnsev")): path.read_text() for path in (ROOT / "burnsev").rglob("*.py")
}


@pytest.mark.parametrize(
    ("pattern", "home"),
    [
        (r"""["']burnsev:(?! )""", "core/extension.py"),
        (r"\.drafting\(", "jobs/job.py"),
        (r"(?<!def )\bstac_item\(", "jobs/job.py"),
        (r"executor\.submit\(", "jobs/runner.py"),
    ],
)
def test_it_stands_in_one_module(pattern, home):
    assert [name for name, text in SOURCES.items() if re.search(pattern, text)] == [home]


def test_only_the_command_line_speaks_of_flags():
    # A whole command may be quoted anywhere, and other programs have flags too.
    allowed = r"`burnsev [^`]*`|Each is `--set|--factory|--nthreads|\"--host\".*"
    found = {
        name for name, text in SOURCES.items() if re.search(r"(?<![-\w])--[a-z]", re.sub(allowed, "", text))
    }
    assert all(name.startswith("cli/") for name in found)


def test_each_front_end_spells_a_setting_in_its_own_way():
    error = InputError(
        "No `start_field`", "Give `offset=none`, `delineate=false` or `pre_days=90`. See `a b`."
    )
    assert (
        str(error) == 'No `start_field`. Give `offset="none"`, `delineate=False` or `pre_days=90`. See `a b`.'
    )
    assert (
        with_flags(str(error))
        == "No --start-field. Give --offset none, --no-delineate or --set pre_days=90. See `a b`."
    )
    assert in_config_terms(error).startswith(
        "No 'reading.start_field'. Give 'products[].settings.offset: none',"
    )
    assert respelled(error.remedy, as_words).startswith("Give “offset = none”, “delineate = false” or")


def test_the_published_schema_is_the_models_and_refuses_a_wrong_item(world, cli):
    schema = json.loads(EXTENSION.read_text())
    assert schema == extension_schema(), "Run make schema."
    world.season()
    item = world.mapped(cli).item
    jsonschema.validate(item, schema)
    for key, value in (("coverage", "all"), ("status", "done"), ("pre_window", "June"), ("unheard_of", 1)):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(item | {"properties": item["properties"] | {f"burnsev:{key}": value}}, schema)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="This system cannot limit a process's cores")
def test_threads_keep_within_the_cores_that_are_allowed():
    script = """
import os, threading, time
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
os.cpu_count = lambda: 64
from burnsev.core.threads import in_threads
print(len(set(in_threads(lambda _: time.sleep(0.01) or threading.get_ident(), range(20)))))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "1\n"


@pytest.mark.slow
@pytest.mark.parametrize("megabytes", [0, 1])
def test_the_caches_keep_within_their_budget_and_the_map_is_the_same(world, web, megabytes):
    world.season(crs="EPSG:32630", days=PRE[:1])
    world.season(days=(PRE[1], *POST))
    script = """
import sys, burnsev
from burnsev.io.caches import READ_CACHES
burnsev.publish(burnsev.severity(burnsev.read_fires(sys.argv[1])[0], catalog=sys.argv[2]), sys.argv[3])
print(sum(cache.currsize for cache in READ_CACHES.caches.values()))
"""
    command = [sys.executable, "-c", script, world.fires(), world.catalog(world.hosted(web.url)), world.out]
    held = int(subprocess.check_output(command, env=os.environ | {"BURNSEV_CACHE_MB": str(megabytes)}))
    assert megabytes << 17 <= held <= megabytes << 20
    world.assert_truth(Product(world.out))
