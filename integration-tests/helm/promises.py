"""What the chart promises, checked on what Helm 3 and 4 render."""

import json
import re
import subprocess
import tempfile
from pathlib import Path

import yaml
from chart import CHART, NAMESPACE, ROOT, Release, helm, json_server, template

# Kinds that operators define, for which kubernetes-validate has no schema.
CUSTOM_KINDS = {"ServiceMonitor", "PrometheusRule", "HTTPRoute"}
ROLES = ("control-plane", "worker")

# The options that neither example turns on.
OTHER_OPTIONS = {
    "image": {"digest": "sha256:" + "0" * 64, "pullSecrets": ["pull"]},
    "publicUrl": "https://stator.example.com:8443/",
    "nats": {"url": "", "existingSecret": "nats-url"},
    "bundleStore": {"url": "", "existingSecret": "", "existingClaim": "bundles"},
    "limits": {"maxTimeoutMs": 3_600_000},
    "otlp": {"headersSecret": "otlp"},
    "podIdentity": {"runAsUser": None, "runAsGroup": None, "fsGroup": None},
    "ingress": {"enabled": False},
    "gateway": {"enabled": True, "parentRefs": [{"name": "public"}]},
    "monitoring": {"serviceMonitor": {"labels": {"release": "metrics"}}, "alerts": {"disabled": ["StatorWorkerLost"]}},
    "controlPlane": {
        "serviceAccountAnnotations": {"cloud/identity": "stator"},
        "extraEnv": [{"name": "STATOR_OAUTH_AUDIENCE", "value": "stator"}],
        "extraVolumes": [{"name": "model", "emptyDir": {}}],
        "extraVolumeMounts": [{"name": "model", "mountPath": "/model"}],
        "embeddingModel": "/model",
        "nodeSelector": {"pool": "services"},
        "maxUnavailable": "25%",
    },
    "worker": {
        "podLabels": {"team": "platform", "app.kubernetes.io/component": "other"},
        "podAnnotations": {"note": "text"},
        "tolerations": [{"key": "sandbox", "operator": "Exists"}],
        "egressAllow": ["10.1.0.0/16", "fd00::/8"],
    },
}

# Changes to the production example, and what the refusal must name.
BAD_VALUES = [
    ({"workers": {}}, "workers"),
    ({"worker": {"replicas": "two"}}, "replicas"),
    ({"worker": {"maxRuns": 0}}, "maxRuns"),
    ({"worker": {"egressAllow": ["everything"]}}, "egressAllow"),
    ({"worker": {"extraEnv": [{"name": "STATOR_DATABASE_URL", "value": "x"}]}}, "extraEnv"),
    ({"worker": {"extraEnv": [{"name": "AWS_ACCESS_KEY_ID", "value": "x"}]}}, "extraEnv"),
    ({"worker": {"autoscaling": {"minReplicas": 50}}}, "minReplicas"),
    ({"podIdentity": {"runAsUser": 0}}, "runAsUser"),
    ({"nats": {"url": "nats://user:password@nats:4222"}}, "url"),
    ({"publicUrl": "stator.example.com"}, "publicUrl"),
    ({"publicUrl": ""}, "publicUrl"),
    ({"image": {"repository": ""}}, "image.repository"),
    ({"secrets": {"existingSecret": ""}}, "secrets.existingSecret"),
    ({"bundleStore": {"existingClaim": "too"}}, "bundleStore.existingClaim"),
    ({"networkPolicy": {"natsEgress": []}}, "natsEgress"),
    ({"networkPolicy": {"extraEgress": [{}]}}, "extraEgress"),
    ({"limits": {"timeoutMs": 500_000}}, "limits.timeoutMs"),
    ({"trial": {"enabled": True}}, "trial.enabled"),
]


def variables(pod):
    return {item["name"]: item.get("value") for item in pod["spec"]["containers"][0]["env"]}


def matches_kubernetes_schemas(files):
    result = subprocess.run(["kubernetes-validate", "--strict", *files], capture_output=True, text=True, check=False)
    output = result.stdout + result.stderr
    assert result.returncode == 0, output
    # A misspelt kind or version is only a warning.
    unknown = set(re.findall(r"find schema for kind (\w+)", output))
    assert unknown == CUSTOM_KINDS, unknown


def pods_are_restricted(release):
    for pod in release.pods():
        spec = pod["spec"]
        assert not {"hostNetwork", "hostPID", "hostIPC", "initContainers"} & spec.keys()
        assert spec["automountServiceAccountToken"] is False
        assert spec["enableServiceLinks"] is False
        assert spec["securityContext"]["runAsNonRoot"] is True
        assert spec["securityContext"].get("runAsUser") != 0
        assert spec["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
        for volume in spec.get("volumes", []):
            assert volume.keys() <= {"name", "emptyDir", "secret", "configMap", "persistentVolumeClaim"}, volume
        for container in spec["containers"]:
            assert container["securityContext"] == {
                "allowPrivilegeEscalation": False,
                "readOnlyRootFilesystem": True,
                "capabilities": {"drop": ["ALL"]},
            }
            assert container["resources"]["requests"] and container["resources"]["limits"]["memory"]
            assert not any("hostPort" in port for port in container.get("ports", []))
            names = [item["name"] for item in container["env"]]
            assert len(names) == len(set(names)), names


def workers_hold_no_storage_credentials(release):
    pod = release.pod("worker")
    (container,) = pod["spec"]["containers"]
    assert "envFrom" not in container
    for item in container["env"]:
        assert not re.match("AWS_|POSTGRES_|STATOR_(DATABASE|BUNDLE|SECRET|OTHER|BOOTSTRAP)", item["name"]), item
        if secret := item.get("valueFrom", {}).get("secretKeyRef"):
            assert secret["key"] in {"worker-token", "nats-token", "headers"} or secret["name"] == "nats-url", item
    assert {volume["name"] for volume in pod["spec"]["volumes"]} <= {"tmp", "cache", "nats", "ca"}
    account = release.one("ServiceAccount", "worker")["metadata"]
    assert pod["spec"]["serviceAccountName"] == account["name"] and "annotations" not in account
    assert not release.all("RoleBinding") + release.all("ClusterRoleBinding")


def workers_are_denied_by_default(release, example):
    policy, labels = release.one("NetworkPolicy", "worker")["spec"], release.pod("worker")["metadata"]["labels"]
    assert policy["podSelector"]["matchLabels"].items() <= labels.items()
    # What the policy from print-egress-policy selects.
    assert (labels["app.kubernetes.io/name"], labels["app.kubernetes.io/component"]) == ("stator", "worker")
    assert policy["policyTypes"] == ["Ingress", "Egress"]
    assert all(rule["from"] and rule["ports"] for rule in policy["ingress"])
    assert all(rule["to"] and rule["ports"] for rule in policy["egress"])
    ports = {port["port"] for rule in policy["egress"] for port in rule["ports"]}
    assert ports == {53, 4222, 9090, 443 if example == "eval" else 4317}, ports


def pods_have_time_to_drain(release):
    plane = variables(release.pod("control-plane"))
    longest = (int(plane["STATOR_MAX_TIMEOUT_MS"]) + int(plane["STATOR_QUEUE_WAIT_MS"])) / 1000
    for role in ROLES:
        spec = release.pod(role)["spec"]
        sleep = spec["containers"][0].get("lifecycle", {}).get("preStop", {}).get("sleep", {}).get("seconds", 0)
        assert sleep > 0 or role == "worker"
        assert spec["terminationGracePeriodSeconds"] > sleep + longest
        release.one("PodDisruptionBudget", role)


def names_and_selectors_fit(release):
    names = [(item["kind"], item["metadata"]["name"]) for item in release.objects]
    assert len(names) == len(set(names)) and all(len(name) <= 63 for _, name in names), names
    for service in release.all("Service"):
        selector = service["spec"]["selector"].items()
        (pod,) = (pod for pod in release.pods() if selector <= pod["metadata"]["labels"].items())
        offered = {value for port in pod["spec"]["containers"][0]["ports"] for value in port.values()}
        assert all(port.get("targetPort", port["port"]) in offered for port in service["spec"]["ports"])


def monitoring_is_complete(release):
    rules = release.one("PrometheusRule", "alerts")["spec"]["groups"][0]["rules"]
    guide = (ROOT / "docs/operations.md").read_text()
    assert [rule["alert"] for rule in rules] == re.findall(r"^### (Stator\w+)$", guide, re.MULTILINE)
    assert all(f'namespace="{NAMESPACE}"' in rule["expr"] and "$" not in rule["expr"] for rule in rules)
    jobs = {item["spec"]["endpoints"][0]["relabelings"][0]["replacement"] for item in release.all("ServiceMonitor")}
    assert jobs == {job for rule in rules for job in re.findall(r'job="(.+?)"', rule["expr"])}
    assert json.loads(release.one("ConfigMap", "dashboard")["data"]["stator.json"])["panels"]


def bad_values_are_refused(major):
    for values, named in BAD_VALUES:
        result = template(major, "production", values=values)
        assert result.returncode != 0 and named in result.stderr, (values, result.stderr)


def discovery(release):
    """The routes from which a client learns that the release's kinds exist."""
    routes = {
        "/version": {"major": "1", "minor": "33", "gitVersion": "v1.33.0"},
        "/api": {"kind": "APIVersions", "versions": ["v1"]},
        "/apis": {"kind": "APIGroupList", "groups": []},
    }
    for api in {item["apiVersion"] for item in release.objects}:
        kinds = {item["kind"] for item in release.objects if item["apiVersion"] == api}
        resources = [{"name": f"{kind.lower()}s", "kind": kind, "namespaced": True, "verbs": ["get"]} for kind in kinds]
        group, _, version = api.rpartition("/")
        routes[f"/apis/{api}" if group else "/api/v1"] = {"groupVersion": api, "resources": resources}
        if group:
            routes["/apis"]["groups"].append({"name": group, "versions": [{"groupVersion": api, "version": version}]})
    return routes


def an_upgrade_keeps_secrets(major, folder):
    """Helm's `lookup` reads the installed Secret from a stand-in for the Kubernetes API."""
    first = Release(template(major, "eval"))
    assert first.secrets() != Release(template(major, "eval")).secrets()
    secret = first.one("Secret", "trial")
    secret["data"]["other-secret-keys"] = secret["data"]["secret-key"]
    secret_path = f"/api/v1/namespaces/{NAMESPACE}/secrets/{secret['metadata']['name']}"
    secret["metadata"]["annotations"] |= {
        "meta.helm.sh/release-name": "stator",
        "meta.helm.sh/release-namespace": NAMESPACE,
    }
    routes = discovery(first) | {secret_path: secret}
    missing = {"apiVersion": "v1", "kind": "Status", "status": "Failure", "reason": "NotFound", "code": 404}
    with json_server(lambda path, _: (200, routes[path]) if path in routes else (404, missing)) as url:
        config = folder / "kubeconfig"
        config.touch(0o600)
        context = {"name": "mock", "context": {"cluster": "mock"}}
        cluster = {"name": "mock", "cluster": {"server": url}}
        config.write_text(json.dumps({"current-context": "mock", "contexts": [context], "clusters": [cluster]}))

        def render(*args):
            return template(major, "eval", "--dry-run=server", "--disable-openapi-validation", *args, kubeconfig=config)

        for args in (["--is-upgrade"], []):
            assert Release(render(*args)).one("Secret", "trial")["data"] == secret["data"]
        del routes[secret_path]
        assert "never makes a new one" in render("--is-upgrade").stderr


def versions_agree():
    version = re.search(r'^version = "(.+)"', (ROOT / "Cargo.toml").read_text(), re.MULTILINE)[1]
    assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == version


def check():
    versions_agree()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for major in (3, 4):
            for example in ("eval", "production"):
                linted = helm(major, "lint", "--strict", CHART, "--values", CHART / f"values-{example}.yaml")
                assert linted.returncode == 0, linted.stdout + linted.stderr
            cases = [("eval", "stator", {}), ("production", "stator", {}), ("production", "r" * 53, OTHER_OPTIONS)]
            for at, (example, release_name, values) in enumerate(cases):
                print(f"Helm {major}: {example}{' with other options' if values else ''}", flush=True)
                release = Release(template(major, example, release=release_name, values=values))
                (folder / f"helm{major}-{at}.yaml").write_text(release.text)
                pods_are_restricted(release)
                workers_hold_no_storage_credentials(release)
                workers_are_denied_by_default(release, example)
                pods_have_time_to_drain(release)
                names_and_selectors_fit(release)
            production = Release(template(major, "production"))
            monitoring_is_complete(production)
            assert not production.secrets()
            assert production.text == template(major, "production", "--is-upgrade").stdout
            an_upgrade_keeps_secrets(major, folder)
            bad_values_are_refused(major)
        matches_kubernetes_schemas(sorted(folder.glob("*.yaml")))
