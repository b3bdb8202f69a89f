"""Starts a rendered pod as a local process, changing only addresses, ports and mount paths."""

import os
import re
import socket
import subprocess
import time
import urllib.request
from contextlib import contextmanager

# No proxy of the developer's may see these requests.
OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def status_of(url, host=None):
    try:
        with OPENER.open(urllib.request.Request(url, headers={"Host": host} if host else {}), timeout=10) as reply:
            return reply.status
    except OSError as error:
        return getattr(error, "code", None)


@contextmanager
def process(command, env, log):
    """Shows the log if the test fails, and never leaves the process running."""
    with log.open("w") as output:
        child = subprocess.Popen(command, env=env, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
    try:
        yield child
    except BaseException:
        print(f"--- {log.name}\n{log.read_text()[-4000:]}")
        raise
    finally:
        child.kill()
        child.wait()


class Kubelet:
    """`stored` holds the Secrets and ConfigMaps by name. `outside` replaces addresses outside the release."""

    def __init__(self, release, stored, outside, folder):
        self.stored, self.outside, self.folder = stored, outside, folder
        self.ports, self.addresses = {}, {}
        for pod in release.pods():
            for port in pod["spec"]["containers"][0].get("ports", []):
                local = self.ports[port["containerPort"]] = free_port()
                self.addresses[f"0.0.0.0:{port['containerPort']}"] = f"127.0.0.1:{local}"
        # A name resolves only if a Service of that name leads to a port of a pod.
        for service in release.all("Service"):
            name, namespace = service["metadata"]["name"], service["metadata"]["namespace"]
            selector = service["spec"]["selector"].items()
            (pod,) = (pod for pod in release.pods() if selector <= pod["metadata"]["labels"].items())
            for port in service["spec"]["ports"]:
                for host in (name, f"{name}.{namespace}.svc"):
                    self.addresses[f"{host}:{port['port']}"] = self.address(pod, port.get("targetPort", port["port"]))

    def address(self, pod, wanted):
        (number,) = (port["containerPort"] for port in pod["spec"]["containers"][0]["ports"] if wanted in port.values())
        return f"127.0.0.1:{self.ports[number]}"

    def mount(self, spec):
        """Makes each volume a folder, and returns those folders by mount path."""
        container, folders = spec["containers"][0], {}
        for mount in container.get("volumeMounts", []):
            (volume,) = (volume for volume in spec["volumes"] if volume["name"] == mount["name"])
            folder = folders[mount["mountPath"]] = self.folder / container["name"] / mount["name"]
            folder.mkdir(parents=True, exist_ok=True)
            if source := volume.get("secret") or volume.get("configMap"):
                data = self.stored[source.get("secretName") or source["name"]]
                for item in source.get("items") or [{"key": key, "path": key} for key in data]:
                    (folder / item["path"]).write_text(data[item["key"]])
        return folders

    def localize(self, text, folders):
        for path, folder in folders.items():
            if text == path or text.startswith(path + "/"):
                return f"{folder}{text.removeprefix(path)}"
        assert not text.startswith("/"), f"{text} is on no volume, and the root is read-only"
        return re.sub(r"[\w.-]+:\d+", lambda found: self.addresses.get(found[0], found[0]), text)

    def prepare(self, pod):
        """The arguments and environment of a pod's container."""
        container, folders, env = pod["spec"]["containers"][0], self.mount(pod["spec"]), {}
        for item in container["env"]:
            if "value" in item:
                value = re.sub(r"\$\((\w+)\)", lambda found: env[found[1]], item["value"])
                env[item["name"]] = self.localize(value, folders)
            elif secret := item["valueFrom"].get("secretKeyRef"):
                data = self.stored[secret["name"]]
                if secret["key"] in data or not secret["optional"]:
                    env[item["name"]] = data[secret["key"]]
            else:
                env[item["name"]] = container["name"]
        env |= {name: value for name, value in self.outside.items() if name in env}
        env |= {"PATH": os.environ["PATH"], "AWS_EC2_METADATA_DISABLED": "true"}
        if "/tmp" in folders:
            env["TMPDIR"] = str(folders["/tmp"])
        return [self.localize(arg, folders) for arg in container.get("args", [])], env

    def start(self, pod, program, *more_args):
        args, env = self.prepare(pod)
        return process([program, *args, *more_args], env, self.folder / f"{pod['spec']['containers'][0]['name']}.log")

    def wait_until_ready(self, pod, child):
        deadline = time.monotonic() + 180
        for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
            get = pod["spec"]["containers"][0][probe]["httpGet"]
            while status_of(f"http://{self.address(pod, get['port'])}{get['path']}") != 200:
                assert child.poll() is None, f"the process exited with {child.returncode}"
                assert time.monotonic() < deadline, f"the {probe} never passed"
                time.sleep(0.1)
