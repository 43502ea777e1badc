"""Runs a rendered chart's containers on loopback, with their own arguments, variables and probes.

It stands in for Kubernetes and the image. Addresses, ports and mounted paths are all that it changes.
"""

import os
import re
import signal
import subprocess
from contextlib import ExitStack

from support import servers
from support.kubernetes import pods

PASSWORD = "a1b2c3"


class Kubelet(ExitStack):
    def __init__(self, manifests, folder, env, replacements):
        super().__init__()
        self.manifests, self.folder, self.env, self.replacements = manifests, folder, env, replacements
        self.pods, self.processes = pods(manifests), {}
        declared = [(name, port) for name in self.pods for port in (8080, 9090, 4200, 5432, 8786, 8787, 8788)]
        self.ports = dict(zip(declared, servers.free_ports(len(declared)), strict=True))
        self.services = {m["metadata"]["name"]: m["spec"] for m in manifests if m["kind"] == "Service"}
        (cluster,) = [m for m in manifests if m["kind"] == "DaskCluster"]
        self.scheduler = f"{cluster['metadata']['name']}-scheduler"
        self.services[self.scheduler] = cluster["spec"]["scheduler"]["service"]

    def url(self, pod, port=8080):
        return f"http://127.0.0.1:{self.ports[pod, port]}"

    def log(self, pod):
        return self.folder / f"{pod}.log"

    def _behind(self, service, port):
        spec = self.services[service]
        assert port in [entry["port"] for entry in spec["ports"]]
        (pod,) = [
            name for name, (labels, _) in self.pods.items() if spec["selector"].items() <= labels.items()
        ]
        return self.ports[pod, port]

    def _local(self, text, pod):
        def port(match):
            if match["service"]:
                return f"127.0.0.1:{self._behind(match['service'], int(match['its']))}"
            return str(self.ports[pod, int(match["own"])])

        for old, new in self.replacements.items():
            text = text.replace(old, new)
        pattern = rf"(?P<service>{'|'.join(self.services)}):(?P<its>\d+)|\b(?P<own>8080|9090|4200|878[678])\b"
        text = re.sub(pattern, port, text).replace("0.0.0.0", "127.0.0.1").replace("=:", "=127.0.0.1:")
        return text.replace("/etc/burnsev", str(self.folder / pod))

    def environment(self, pod, container):
        own = {}
        if pod == "dask-worker":  # The operator adds these.
            own = {"DASK_WORKER_NAME": "one", "DASK_SCHEDULER_ADDRESS": f"tcp://{self.scheduler}:8786"}
        for entry in container.get("env", ()):
            source = entry.get("valueFrom", {})
            value = PASSWORD if "secretKeyRef" in source else str(4 << 30) if source else entry["value"]
            own[entry["name"]] = expanded(value, own)
        own = {name: self._local(value, pod) for name, value in own.items()}
        if "PGHOST" in own:
            own |= {"PGHOST": "127.0.0.1", "PGPORT": str(self._behind(own["PGHOST"], int(own["PGPORT"])))}
        return os.environ | {"PREFECT_HOME": str(self.folder / f"{pod}-home")} | self.env | own

    def command(self, pod, words, env):
        program, *arguments = (self._local(expanded(word, env), pod) for word in words)
        return [servers.BIN / program, *arguments]

    def exec(self, pod, *words, input=None):
        env = self.environment(pod, self.pods[pod][1]["containers"][0])
        command = self.command(pod, words, env)
        return subprocess.run(command, env=env, input=input, capture_output=True, text=True)

    def is_ready(self, pod):
        (container,) = self.pods[pod][1]["containers"]
        probe = container["readinessProbe"]
        if "exec" in probe:
            return self.exec(pod, *probe["exec"]["command"]).returncode == 0
        (port,) = [p["containerPort"] for p in container["ports"] if p["name"] == probe["httpGet"]["port"]]
        return servers.answers(self.url(pod, port) + probe["httpGet"]["path"], below=400)

    def start(self, *names):
        for pod in names:
            self._start(pod)
        for pod in set(names) - {"postgres"}:
            process = self.processes[pod]
            servers.eventually(
                lambda pod=pod, process=process: process.poll() is not None or self.is_ready(pod), 240
            )
            assert process.poll() is None, self.log(pod).read_text()

    def _start(self, pod):
        spec = self.pods[pod][1]
        maps = {m["metadata"]["name"]: m["data"] for m in self.manifests if m["kind"] == "ConfigMap"}
        files = {
            k: v
            for mount in spec["volumes"]
            if "configMap" in mount
            for k, v in maps[mount["configMap"]["name"]].items()
        }
        if pod == "postgres":  # Its image's start-up script is not ours, so Debian's server stands in.
            self.enter_context(servers.postgres(self.ports[pod, 5432], PASSWORD, "".join(files.values())))
            return
        (self.folder / pod).mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (self.folder / pod / name).write_text(self._local(text, pod))
        for container in spec.get("initContainers", ()):
            env = self.environment(pod, container)
            subprocess.run(
                self.command(pod, container["args"], env), env=env, check=True, capture_output=True
            )
        (container,) = spec["containers"]
        env = self.environment(pod, container)
        command = self.command(pod, container["args"], env)
        self.processes[pod] = self.enter_context(
            servers.running(
                command, lambda: True, signal.SIGKILL, self.log(pod), env=env, cwd=self.folder / pod
            )
        )


def expanded(text, env):
    return re.sub(r"\$\((\w+)\)", lambda match: env[match[1]], text)
