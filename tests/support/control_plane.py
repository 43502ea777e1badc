"""A real Kubernetes control plane on loopback, with a stand-in for its kubelets.

The stand-in runs each pod's own command as a process, with its variables, its ConfigMaps, its service
account's token and its readiness probe. Each pod has an address in 127.0.1.x, and a private hosts file names
the Services. No image is pulled, and security contexts are admitted but not enforced.
"""

import base64
import json
import os
import re
import signal
import subprocess
import threading
import traceback
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path

import requests
import yaml

from support import servers
from support.kubelet import expanded
from support.needs import program

API, TOKEN, IMAGE = "https://127.0.0.1:8343", "the-admins-token", "burnsev:test"
HOSTS = Path("/etc/hosts")
_LOOPBACK = "127.0.0.1 localhost 123456789012.localhost\n"
_OPERATOR = ["kopf", "run", "-m", "dask_kubernetes.operator.controller"]  # Its image's entry point.


def isolate(folder):
    """Bring up loopback, and hide the hosts file. Both must be in namespaces of this process's own."""
    links = subprocess.run(["ip", "-json", "link", "show", "up"], capture_output=True, check=True).stdout
    assert not any(json.loads(links)), "Run this with `make test-kubernetes`"
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    (folder / "hosts").write_text(_LOOPBACK)
    subprocess.run(["mount", "--bind", folder / "hosts", HOSTS], check=True)


class Cluster:
    def __init__(self, folder):
        self.folder, self.ca = folder, str(folder / "certs/apiserver.crt")
        self.kubeconfig = self.config_for(TOKEN, "default", folder / "kubeconfig")

    def config_for(self, token, namespace, path):
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "current-context": "test",
            "clusters": [{"name": "test", "cluster": {"server": API, "certificate-authority": self.ca}}],
            "users": [{"name": "test", "user": {"token": token}}],
            "contexts": [
                {"name": "test", "context": {"cluster": "test", "user": "test", "namespace": namespace}}
            ],
        }
        path.write_text(yaml.safe_dump(config))
        return str(path)

    def call(self, method, path, body=None):
        kind = "application/merge-patch+json" if method == "PATCH" else "application/json"
        headers = {"Authorization": f"Bearer {TOKEN}", "Content-Type": kind}
        return requests.request(method, API + path, json=body, headers=headers, verify=self.ca, timeout=30)

    def run(self, tool, *arguments, input=None):
        env = os.environ | {"KUBECONFIG": self.kubeconfig, "HOME": str(self.folder)}
        done = subprocess.run(
            [program(tool), *arguments], env=env, input=input, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr + self.trouble()
        return done

    def names(self, kinds, namespace):
        return self.run("kubectl", "get", kinds, "-n", namespace, "-o", "name").stdout.split()

    def restricted_namespace(self, name):
        labels = {f"pod-security.kubernetes.io/{mode}": "restricted" for mode in ("enforce", "warn")}
        self.call(
            "POST", "/api/v1/namespaces", {"metadata": {"name": name, "labels": labels}}
        ).raise_for_status()

    def trouble(self):
        logs = sorted(self.folder.glob("pods/*.log"), key=lambda log: log.stat().st_mtime)[-8:]
        return "".join(f"\n--- {log.name}\n{log.read_text()[-1200:]}" for log in logs)


@contextmanager
def control_plane(folder):
    cluster, etcd, peer = Cluster(folder), "http://127.0.0.1:8379", "http://127.0.0.1:8380"
    subprocess.run(["openssl", "genrsa", "-out", folder / "sa.key", "2048"], check=True, capture_output=True)
    (folder / "tokens.csv").write_text(f"{TOKEN},admin,1,system:masters\n")
    client = f"--kubeconfig={cluster.kubeconfig} --secure-port=0 --leader-elect=false"
    commands = {
        "etcd": f"--data-dir=etcd --unsafe-no-fsync --listen-client-urls={etcd} "
        f"--advertise-client-urls={etcd} "
        f"--listen-peer-urls={peer} --initial-advertise-peer-urls={peer} --initial-cluster=default={peer}",
        "kube-apiserver": f"--etcd-servers={etcd} --bind-address=127.0.0.1 --advertise-address=127.0.0.1 "
        "--secure-port=8343 --endpoint-reconciler-type=none --cert-dir=certs --token-auth-file=tokens.csv "
        "--authorization-mode=RBAC --service-account-key-file=sa.key "
        "--service-account-signing-key-file=sa.key "
        f"--service-account-issuer={API} --service-cluster-ip-range=10.96.0.0/24",
        "kube-controller-manager": f"{client} --service-account-private-key-file=sa.key "
        f"--root-ca-file={cluster.ca} --controllers=*,-node-lifecycle-controller",
        "kube-scheduler": client,
    }

    def is_ready(name):
        try:
            return name == "etcd" or cluster.call("GET", "/readyz").ok
        except OSError:
            return False

    with ExitStack() as stack:
        for name, flags in commands.items():
            command, log = [program(name), *flags.split()], folder / f"{name}.log"
            stack.enter_context(
                servers.running(command, lambda name=name: is_ready(name), log=log, cwd=folder)
            )
        room = {"cpu": "32", "memory": "128Gi", "pods": "99", "ephemeral-storage": "1Ti"}
        status = {"capacity": room, "allocatable": room, "conditions": [{"type": "Ready", "status": "True"}]}
        for arch in ("arm64", "amd64"):
            node = {"metadata": {"name": arch, "labels": {"kubernetes.io/arch": arch}}, "status": status}
            cluster.call("POST", "/api/v1/nodes", node).raise_for_status()
            cluster.call("PATCH", f"/api/v1/nodes/{arch}", {"spec": {"taints": []}}).raise_for_status()
        disk = {"storageClassName": "gp2", "capacity": {"storage": "10Gi"}, "accessModes": ["ReadWriteOnce"]}
        volume = {"metadata": {"name": "disk"}, "spec": disk | {"hostPath": {"path": "/unused"}}}
        cluster.call("POST", "/api/v1/persistentvolumes", volume).raise_for_status()
        cluster.nodes = stack.enter_context(Nodes(cluster))
        yield cluster


class Pod(ExitStack):
    def __init__(self, cluster, manifest, address):
        super().__init__()
        self.cluster, self.spec, self.address, self.process = cluster, manifest["spec"], address, None
        self.name, self.namespace, self.labels = map(
            manifest["metadata"].get, ("name", "namespace", "labels")
        )
        self.scope, self.is_ready = f"/api/v1/namespaces/{self.namespace}", False
        self.path = f"{self.scope}/pods/{self.name}"
        (self.container,) = self.spec["containers"]
        self.home = cluster.folder / "pods" / self.name
        self.home.mkdir(parents=True, exist_ok=True)

    def _data(self, kind, name):
        data = self.cluster.call("GET", f"{self.scope}/{kind}/{name}").json()["data"]
        return {k: base64.b64decode(v).decode() for k, v in data.items()} if kind == "secrets" else data

    def _environment(self):
        # Nothing of S3 or the catalog is inherited: the manifests must bring those.
        env = {
            k: v
            for k, v in os.environ.items()
            if not k.startswith("AWS_") or k.endswith(("FILE", "DISABLED"))
        }
        env |= {"HOME": str(self.home), "PREFECT_HOME": str(self.home), "KUBECONFIG": os.devnull}
        for source in self.container.get("envFrom", ()):
            env |= self._data("secrets", source["secretRef"]["name"])
        for entry in self.container.get("env", ()):
            source = entry.get("valueFrom", {})
            if secret := source.get("secretKeyRef"):
                env[entry["name"]] = self._data("secrets", secret["name"])[secret["key"]]
            else:
                env[entry["name"]] = str(4 << 30) if source else expanded(entry.get("value", ""), env)
        if any(volume["name"].startswith("kube-api-access") for volume in self.spec.get("volumes", ())):
            account = f"{self.scope}/serviceaccounts/{self.spec['serviceAccountName']}"
            token = self.cluster.call("POST", f"{account}/token", {"spec": {}}).json()["status"]["token"]
            env["KUBECONFIG"] = self.cluster.config_for(token, self.namespace, self.home / "kubeconfig")
        return env

    def _command(self, words):
        text = "\0".join(words).replace("0.0.0.0", self.address).replace("/etc/burnsev", str(self.home))
        program, *arguments = expanded(
            re.sub(r"(?<=dashboard-address[=\0]):?(?=\d+\b(?!\.))", f"{self.address}:", text), self.env
        ).split("\0")
        return [servers.BIN / program, *arguments]

    def exec(self, *words):
        return subprocess.run(self._command(words), env=self.env, capture_output=True, text=True)

    def start(self):
        self.env, image = self._environment(), self.container["image"]
        maps = (
            volume["configMap"]["name"] for volume in self.spec.get("volumes", ()) if "configMap" in volume
        )
        files = {name: text for each in maps for name, text in self._data("configmaps", each).items()}
        if "postgis" in image:  # Its image's start-up script is not ours, so Debian's server stands in.
            self.address = "127.0.0.1"
            self.enter_context(servers.postgres(5432, self.env["POSTGRES_PASSWORD"], "".join(files.values())))
        elif image == IMAGE or "operator" in image:
            for name, text in files.items():
                (self.home / name).write_text(text)
            command = self._command([*(_OPERATOR if "operator" in image else ()), *self.container["args"]])
            log = self.home.with_name(f"{self.name}.log")
            self.process = self.enter_context(
                servers.running(command, lambda: True, signal.SIGKILL, log, env=self.env, cwd=self.home)
            )
        else:  # It cannot be pulled.
            return
        self.report()

    def probe(self):
        """Restart the container if it has ended, and say whether its readiness has changed."""
        probe = self.container.get("readinessProbe") or self.container.get("livenessProbe") or {}
        if self.is_ready or "exec" not in probe or self.process is None:
            passes = "postgis" in self.container["image"] or (self.process and self.process.poll() is None)
        else:
            passes = self.exec(*probe["exec"]["command"]).returncode == 0
        if passes and not self.is_ready and (get := probe.get("httpGet")):
            ports = {port.get("name"): port["containerPort"] for port in self.container.get("ports", ())}
            passes = servers.answers(
                f"http://{self.address}:{ports.get(get['port'], get['port'])}{get['path']}", 400
            )
        if not passes and self.process and self.process.poll() is not None:  # As a kubelet would.
            self.close()
            self.start()
        has_changed, self.is_ready = bool(passes) != self.is_ready, bool(passes)
        return has_changed

    def report(self):
        kinds = "PodScheduled", "Initialized", "ContainersReady", "Ready"
        conditions = [{"type": kind, "status": str(self.is_ready or "Ready" not in kind)} for kind in kinds]
        status = {
            "phase": "Running",
            "podIP": self.address,
            "podIPs": [{"ip": self.address}],
            "conditions": conditions,
        }
        self.cluster.call("PATCH", f"{self.path}/status", {"status": status})


class Nodes:
    """`pods` are those that run, by uid. `started` has every pod that ever did."""

    def __init__(self, cluster):
        self.cluster, self.pods, self.started, self._numbers = cluster, {}, [], count(1)
        self._stopping, self._thread, self.failure = threading.Event(), threading.Thread(target=self._run), ""

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()
        for pod in self.pods.values():
            pod.close()
        assert not self.failure, self.failure

    def with_labels(self, labels):
        return [pod for pod in list(self.pods.values()) if labels.items() <= pod.labels.items()]

    def _run(self):
        try:
            while not self._stopping.wait(0.5):
                self._sync()
        except Exception:
            self.failure = traceback.format_exc()
            print(self.failure)

    def _sync(self):
        listed = self.cluster.call("GET", "/api/v1/pods").json()["items"]
        wanted = {pod["metadata"]["uid"]: pod for pod in listed if pod["spec"].get("nodeName")}
        for uid, manifest in wanted.items():
            if uid not in self.pods:
                self.pods[uid] = pod = Pod(self.cluster, manifest, f"127.0.1.{next(self._numbers)}")
                if not manifest["metadata"].get("deletionTimestamp"):
                    self.started.append(pod)
                    pod.start()
        for uid, pod in list(self.pods.items()):
            if uid not in wanted or wanted[uid]["metadata"].get("deletionTimestamp"):
                self.pods.pop(uid).close()
                self.cluster.call(
                    "DELETE", pod.path, {"gracePeriodSeconds": 0, "preconditions": {"uid": uid}}
                )
        self._name_services()
        for pod in list(self.pods.values()):
            if pod.probe():
                pod.report()

    def _name_services(self):
        """A Service's name always resolves. With no pod, nothing listens at its address."""
        lines = []
        for service in self.cluster.call("GET", "/api/v1/services").json()["items"]:
            name, namespace = service["metadata"]["name"], service["metadata"]["namespace"]
            pods = self.with_labels(service["spec"].get("selector") or {"none": ""})
            address = next((pod.address for pod in pods if pod.namespace == namespace), "127.0.2.1")
            lines.append(f"{address} {name} {name}.{namespace} {name}.{namespace}.svc.cluster.local\n")
        if (text := _LOOPBACK + "".join(lines)) != HOSTS.read_text():
            with HOSTS.open("r+") as hosts:  # Never empty, for a process that looks meanwhile.
                hosts.write(text)
                hosts.truncate()
