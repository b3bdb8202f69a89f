"""Runs a script through real processes that get the arguments and environment the chart renders.

The environment names an empty database and a bucket, as for a control plane. NATS is started here,
because the trial wants one with a token and the production example one with TLS.
"""

import base64
import binascii
import json
import os
import secrets
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import github_action
from chart import NAMESPACE, Release, json_server, template
from kubelet import Kubelet, free_port, process, status_of

API_TOKEN = "a-token-for-the-mock"
# The mock API is on loopback, which calls may not reach by default.
VALUES = {"worker": {"egressAllow": ["127.0.0.1/32"]}}


def mock_api(path, headers):
    if headers["Authorization"] != f"Bearer {API_TOKEN}":
        return 401, {}
    return (200, [{"id": 1}, {"id": 2}]) if path == "/bins" else (404, {})


def certificates(folder):
    """An authority, and a certificate that it signed for loopback."""

    def make(name, *args):
        key, certificate = folder / f"{name}.key", folder / f"{name}.crt"
        command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", f"/CN={name}"]
        subprocess.run([*command, "-keyout", key, "-out", certificate, *args], check=True, capture_output=True)
        return {"tls.key": key.read_text(), "tls.crt": certificate.read_text()}

    authority = make("ca")
    signer = ["-CA", folder / "ca.crt", "-CAkey", folder / "ca.key"]
    extensions = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=critical,CA:FALSE"]
    return authority["tls.crt"], make("server", *signer, *extensions)


def nats_credentials():
    """A well-formed file. The test's server asks for no user, so it never reads the JWT."""
    seed = b"\x95\x00" + secrets.token_bytes(32)
    seed = base64.b32encode(seed + binascii.crc_hqx(seed, 0).to_bytes(2, "little")).decode().rstrip("=")
    parts = {"NATS USER JWT": "e30.e30.e30", "USER NKEY SEED": seed}
    return "".join(f"-----BEGIN {name}-----\n{text}\n------END {name}------\n\n" for name, text in parts.items())


@contextmanager
def running(release, kubelet):
    """Yields the address of the HTTP Service, once `helm test` passes."""
    with ExitStack() as stack:
        children = []
        for pod in (release.pod("control-plane"), release.pod("worker")):
            children.append(stack.enter_context(kubelet.start(pod, "stator")))
            kubelet.wait_until_ready(pod, children[-1])
        test = release.one("Pod", "test")
        subprocess.run(test["spec"]["containers"][0]["command"], env=kubelet.prepare(test)[1], check=True)
        url = f"http://{kubelet.addresses['stator:8080']}"
        for host in ("stator:8080", f"stator.{NAMESPACE}.svc.cluster.local:8080"):
            assert status_of(f"{url}/api/sources", host) == 401, host
        assert status_of(f"{url}/api/sources", "elsewhere.example") not in (200, 401, None)
        yield url
        for child in reversed(children):
            child.terminate()
            assert child.wait(60) == 0


def run_a_script(client, source, api, folder):
    def stator(*args, **options):
        return subprocess.run(["stator", *args], env=client, check=True, stdout=subprocess.PIPE, text=True, **options)

    spec, manifest = folder / "spec.json", folder / "manifest.json"
    spec.write_text(github_action.spec("bins"))
    auth = {"type": "bearer", "secret": "TOKEN"}
    manifest.write_text(json.dumps({"vendorName": source, "baseUrl": api, "auth": auth}))
    stator("source", "create", source)
    stator("secret", "set", source, "TOKEN", input=API_TOKEN)
    stator("upload", spec, "--source", source, "--manifest", manifest, "--promote")
    reply = stator("exec", "--source", source, "--code", "return (await api.bins.list()).map(bin => bin.id)")
    assert json.loads(reply.stdout)["value"] == [1, 2], reply.stdout


def metrics_need_no_key(release, kubelet):
    for role in ("control-plane", "worker"):
        (endpoint,) = release.one("ServiceMonitor", role)["spec"]["endpoints"]
        url = f"http://{kubelet.address(release.pod(role), endpoint['port'])}{endpoint['path']}"
        assert status_of(url) == 200, f"the {role} serves no metrics at {url}"


def check():
    given = os.environ
    trial = Release(template(4, "eval", values=VALUES))
    # Both releases use the one database, so the second takes the keys that the first generated.
    keys = trial.secrets()["stator-trial"]
    client = {"PATH": given["PATH"], "STATOR_API_KEY": keys["bootstrap-key"]}
    with tempfile.TemporaryDirectory() as name, json_server(mock_api) as api:
        # Both workers get the same cache folder, so the engine is compiled once.
        folder = Path(name)

        print("The trial: generated secrets, NATS with a token, bundles in a folder", flush=True)
        stored = trial.secrets() | {"stator-nats": trial.one("ConfigMap", "nats")["data"]}
        kubelet = Kubelet(trial, stored, {"STATOR_DATABASE_URL": given["STATOR_DATABASE_URL"]}, folder)
        nats = kubelet.start(trial.pod("nats"), "nats-server", "-a", "127.0.0.1", "-p", str(kubelet.ports[4222]))
        with nats, running(trial, kubelet) as url:
            run_a_script(client | {"STATOR_URL": url}, "trial", api, folder)

        print("Production: existing Secrets, S3, TLS on NATS and gRPC", flush=True)
        store = {"url": given["STATOR_BUNDLE_STORE"], "endpoint": given["AWS_ENDPOINT_URL"]}
        nats_port = str(free_port())
        addresses = {
            "nats": {"url": f"tls://127.0.0.1:{nats_port}"},
            "bundleStore": store | {"region": given["AWS_REGION"]},
            # The mock refuses telemetry, which must not get in the way of a run.
            "otlp": {"endpoint": api},
        }
        production = Release(template(4, "production", values=VALUES | addresses))
        authority, server = certificates(folder)
        stored = {
            "stator-keys": keys,
            "stator-database": {"url": given["STATOR_DATABASE_URL"]},
            "stator-s3": {key: given[key] for key in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")},
            "stator-nats": {"nats.creds": nats_credentials()},
            "stator-grpc-tls": server,
            "stator-ca": {"ca.crt": authority},
        }
        kubelet = Kubelet(production, stored, {}, folder)
        tls = ["--tls", "--tlscert", folder / "server.crt", "--tlskey", folder / "server.key"]
        nats = process(["nats-server", "-a", "127.0.0.1", "-p", nats_port, *tls], given, folder / "nats.log")
        with nats, running(production, kubelet) as url:
            run_a_script(client | {"STATOR_URL": url}, "production", api, folder)
            github_action.check(client | {"STATOR_URL": url}, folder)
            metrics_need_no_key(production, kubelet)
