"""Terraform with the real AWS provider, against moto."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import boto3
import yaml
from support import servers
from support.kubernetes import render
from support.needs import ROOT, program

MOTO = "http://localhost:5566"


def test_it_validates_applies_and_gives_the_chart_its_values(tmp_path, monkeypatch):
    folder = shutil.copytree(ROOT / "infra", tmp_path / "infra", ignore=shutil.ignore_patterns(".*"))
    (folder / "moto_override.tf").write_text('provider "aws" {\n  s3_use_path_style = true\n}\n')
    monkeypatch.setenv("AWS_ENDPOINT_URL", MOTO)

    def terraform(*arguments):
        env = os.environ | {"HOME": str(tmp_path), "AWS_MAX_ATTEMPTS": "2"}
        command = [program("terraform"), *arguments]
        done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    terraform("init", f"-plugin-dir={Path(program('terraform')).parents[1] / 'plugins'}")
    assert json.loads(terraform("validate", "-json"))["diagnostics"] == []

    moto = [servers.BIN / "moto_server", "-H", "127.0.0.1", "-p", MOTO.rpartition(":")[2]]
    with servers.running(moto, lambda: servers.answers(MOTO)):
        eks, iam, s3 = (boto3.client(name, region_name="eu-west-1") for name in ("eks", "iam", "s3"))
        made = eks.create_cluster(
            name="fires", roleArn="arn:aws:iam::123456789012:role/eks", resourcesVpcConfig={}
        )
        issuer = made["cluster"]["identity"]["oidc"]["issuer"]
        iam.create_open_id_connect_provider(Url=issuer, ThumbprintList=["0" * 40])
        given = {"region": "eu-west-1", "cluster": "fires", "bucket": "fire-maps", "public_read": "true"}
        terraform("apply", "-auto-approve", *(f"-var={name}={value}" for name, value in given.items()))

        assert s3.get_bucket_versioning(Bucket="fire-maps")["Status"] == "Enabled"
        statements = json.loads(s3.get_bucket_policy(Bucket="fire-maps")["Policy"])["Statement"]
        assert [each["Sid"] for each in statements] == [
            "OnlyHttps",
            "AnyoneReadsProducts",
            "RecordsStayPrivate",
        ]
        values = yaml.safe_load(terraform("output", "-raw", "helm_values"))
        (role,) = iam.list_roles()["Roles"]
        for client in (eks, iam, s3):
            client.close()

    (trust,) = role["AssumeRolePolicyDocument"]["Statement"]
    trusted = trust["Condition"]["StringEquals"][f"{issuer.removeprefix('https://')}:sub"]
    accounts = [each["metadata"] for each in render(values, "burnsev") if each["kind"] == "ServiceAccount"]
    assert {f"system:serviceaccount:burnsev:{account['name']}" for account in accounts} == set(trusted)
    assert {account["annotations"]["eks.amazonaws.com/role-arn"] for account in accounts} == {role["Arn"]}
