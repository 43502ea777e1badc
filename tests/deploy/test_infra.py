"""Terraform, without its AWS provider: formatting, and what the chart relies on. tests/cluster applies it."""

import re
import subprocess

import pytest
from support.kubernetes import render
from support.needs import ROOT, program

pytestmark = pytest.mark.slow

INFRA = ROOT / "infra"
SOURCE = "\n".join(path.read_text() for path in sorted(INFRA.glob("*.tf")))


@pytest.mark.parametrize("command", ["fmt -check -diff", "providers"])  # The second loads it, offline.
def test_it_is_formatted_and_loads(command):
    done = subprocess.run([program("terraform"), *command.split()], cwd=INFRA, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_reference_is_declared_and_every_variable_used():
    assert set(re.findall(r"\bvar\.(\w+)", SOURCE)) == set(re.findall(r'variable "(\w+)"', SOURCE))
    declared = {
        (kind == "data", *names) for kind, *names in re.findall(r'(resource|data) "(\w+)" "(\w+)"', SOURCE)
    }
    used = {(bool(data), *names) for data, *names in re.findall(r"(data\.)?\b(aws_\w+)\.(\w+)", SOURCE)}
    assert used and used <= declared


def test_the_bucket_is_private_by_default_and_the_role_is_for_the_charts_accounts():
    assert re.search(r'variable "public_read" {[^}]*default += false', SOURCE)
    trusted = re.findall(r"\w+", re.search(r"for account in (\[.*?\])", SOURCE)[1])
    accounts = {m["metadata"]["name"] for m in render(release="burnsev") if m["kind"] == "ServiceAccount"}
    assert accounts == {f"burnsev-{name}" for name in trusted}
