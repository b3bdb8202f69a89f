"""Runs the upload step of action.yml as a GitHub runner would."""

import json
import re
import shutil
import subprocess
from types import SimpleNamespace

import yaml
from chart import ROOT

ACTION = yaml.safe_load((ROOT / "action.yml").read_text())


def spec(*namespaces):
    paths = {
        f"/{name}": {"get": {"operationId": f"{name}/list", "responses": {"200": {"description": "All of them"}}}}
        for name in namespaces
    }
    return json.dumps({"openapi": "3.1.0", "info": {"title": "Depot", "version": "1"}, "paths": paths})


def check(client, folder):
    print("The GitHub Action", flush=True)
    assert not any("${{" in step["run"] for step in ACTION["runs"]["steps"])
    (step,) = (step for step in ACTION["runs"]["steps"] if step["id"] == "upload")
    subprocess.run(["stator", "source", "create", "ci"], env=client, check=True, capture_output=True)
    # A name that a shell would run, and that looks like a flag.
    file = folder / "--a spec $(touch ran); `touch ran`.json"

    def upload(text, **more):
        file.write_text(text)
        inputs = {name: item.get("default", "") for name, item in ACTION["inputs"].items()}
        inputs |= {"url": client["STATOR_URL"], "api-key": client["STATOR_API_KEY"], "stator": shutil.which("stator")}
        inputs |= {"source": "ci", "spec": file.name} | {name.replace("_", "-"): value for name, value in more.items()}
        env = {name: inputs[re.search(r"inputs\.([\w-]+)", value)[1]] for name, value in step["env"].items()}
        summary, outputs = folder / "summary", folder / "outputs"
        summary.write_text("")
        outputs.write_text("")
        env |= {"GITHUB_ACTION_PATH": ROOT, "GITHUB_STEP_SUMMARY": summary, "GITHUB_OUTPUT": outputs}
        command = ["bash", "-eo", "pipefail", "-c", step["run"]]
        done = subprocess.run(
            command, env=env | {"PATH": client["PATH"]}, cwd=folder, capture_output=True, text=True, check=False
        )
        result = SimpleNamespace(
            code=done.returncode,
            log=done.stdout + done.stderr,
            summary=summary.read_text(),
            outputs=dict(line.split("=", 1) for line in outputs.read_text().splitlines()),
        )
        assert client["STATOR_API_KEY"] not in repr(result) and not (folder / "ran").exists()
        return result

    first = upload(spec("bins", "parts"), promote="true")
    assert first.code == 0 and first.outputs.keys() == ACTION["outputs"].keys(), first
    assert first.outputs["active"] == "true" and first.outputs["bundle-id"] in first.summary, first

    added = upload(spec("bins", "parts", "orders"), fail_on_breaking="true")
    assert added.code == 0 and added.outputs["active"] == "false" and "orders.list" in added.summary, added

    broken = upload(spec("bins"), promote="true", fail_on_breaking="true")
    assert broken.code == 1 and broken.outputs["active"] == "false", broken
    assert "parts.list" in broken.summary and "nothing was promoted" in broken.summary, broken

    (folder / "staging.yaml").write_text("clientName: depot")
    staged = upload(spec("bins"), environment="staging", manifest="staging.yaml", fail_on_breaking="true")
    assert staged.code == 0 and "bins.list" in staged.summary, staged

    invalid = upload("{}")
    assert invalid.code == 1 and not invalid.outputs and "    error:" in invalid.summary, invalid

    for name, value in (("fail_on_breaking", "yes"), ("api_key", ""), ("stator", "missing")):
        refused = upload(spec("bins"), **{name: value})
        assert refused.code == 2 and f"input {name.replace('_', '-')}" in refused.log, refused
