"""Rendering the chart, and reading what it renders."""

import base64
import json
import os
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parents[2]
CHART = ROOT / "helm"
NAMESPACE = "agents"


def helm(major, *args, values=None, kubeconfig=os.devnull):
    """Runs Helm, which never sees the developer's own cluster."""
    env = {name: value for name, value in os.environ.items() if not name.startswith(("HELM_", "KUBERNETES_"))}
    return subprocess.run(
        [ROOT / ".tools" / "bin" / f"helm{major}", *args, "--namespace", NAMESPACE, "--values", "-"],
        input=json.dumps(values or {}),
        env=env | {"KUBECONFIG": str(kubeconfig)},
        capture_output=True,
        text=True,
        timeout=120,
        check=False,
    )


def template(major, example, *args, release="stator", **options):
    return helm(major, "template", release, CHART, "--values", CHART / f"values-{example}.yaml", *args, **options)


class Release:
    """The objects of one rendering."""

    def __init__(self, rendered):
        assert rendered.returncode == 0, rendered.stderr
        self.text = rendered.stdout
        self.objects = [item for item in yaml.safe_load_all(self.text) if item]

    def all(self, kind):
        return [item for item in self.objects if item["kind"] == kind]

    def one(self, kind, component):
        (found,) = (
            item for item in self.all(kind) if item["metadata"]["labels"]["app.kubernetes.io/component"] == component
        )
        return found

    def pod(self, component):
        return self.one("Deployment", component)["spec"]["template"]

    def pods(self):
        return [item["spec"]["template"] for item in self.all("Deployment") + self.all("StatefulSet")] + self.all("Pod")

    def secrets(self):
        return {
            item["metadata"]["name"]: {key: base64.b64decode(value).decode() for key, value in item["data"].items()}
            for item in self.all("Secret")
        }


@contextmanager
def json_server(answer):
    """Serves GET on loopback. `answer` maps a path and the headers to a status and a body."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, body = answer(self.path.split("?")[0], self.headers)
            body = json.dumps(body).encode()
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
