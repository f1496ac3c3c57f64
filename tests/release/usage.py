"""What a user does with a release's stored files. The pins hold what came of it then."""

import shlex
import shutil

import pyctl
from tests.cli.running import command
from tests.release import surface
from tests.release.pins import plain
from tests.twin.serving import served

STUDIES = ["study", "plain", "joint", "survey", "gauged"]
EXAMPLES = ["asce1", "asce2", "asce2-gates", "channel33", "long7"]
# The runs come first, as later commands read their results.
COMMANDS = {
    "run": "run {study} --out {out} --no-report",
    "survey": "run {survey} --out {out} --no-report",
    "design": "design {joint} --out {out} --no-report",
    "check": "check {study} --json",
    "verify": "verify {study} --json",
    "storage": "storage {plain} --mismatch '2 ML' --out {out}",
    "compare": "compare {plain} --case study --case upstream --band '5 cm' --out {out}",
    "trade": "trade {plain} --travel 1,2 --out {out}",
    "analyze": "analyze {study} {log} --period early=0h..4h --period late=4h..8h --out {out}",
    "calibrate": "calibrate {survey} {survey_log} --json",
    "response": "response {plain} --pool 1 --omega 0.0001,0.01",
    "sweep": "sweep {study} --out {out} --vary control.feedforward=0,storage --demand '5 %' "
    "--supply '2 %' --roughness '10 %' --draws 2 --seed 3 --workers 1 --no-report",
}
PRINTED = {"check": "json", "verify": "json", "calibrate": "json", "response": "csv"}
REQUESTS = [
    ("/health", None),
    ("/channel", None),
    ("/advance", {"seconds": 1200, "setpoints": {"3": 1.55}, "keep": True}),
    ("/measurements", {"time": "2024-01-15T06:24:00", "levels": [1.51, 1.39, None, -9999]}),
    ("/measurements", [{"time": 1800, "levels": {"2": 1.38}, "supply": 3.1, "gates": {"1": 2.9}}]),
    ("/advance", {"seconds": 250}),
    ("/advance", {"seconds": -1}),
    ("/forecast", {"seconds": 3600, "interval": 1200, "plan": [{"time": 3000, "supply": 2}]}),
    ("/advice", {"seconds": 14400, "times_of_day": ["07:00"], "interval": 7200}),
    ("/results?start=600&end=1800&interval=600", None),
    ("/indices", None),
    ("/state", None),
]


def run_command(release, name, out):
    """Leave in `out` what the command writes, or else what it prints."""
    paths = {study: release / "studies" / f"{study}.toml" for study in STUDIES}
    paths |= {"out": out, "log": release / "written" / "run" / "results.csv"}
    paths["survey_log"] = release / "written" / "survey" / "results.csv"
    quoted = {key: shlex.quote(str(path)) for key, path in paths.items()}
    printed = command(COMMANDS[name].format(**quoted)).stdout
    if name in PRINTED:
        out.mkdir(parents=True)
        (out / f"printed.{PRINTED[name]}").write_text(printed, encoding="utf-8")
    return printed


def load(release, name):
    return pyctl.load_study(release / "studies" / f"{name}.toml")


def read_study(release, name, scratch):
    copy = shutil.copytree(release / "studies", scratch / name / "studies")
    # No FMU is stored, and reading a study does not open it.
    (copy / "parts" / "reach.fmu").touch()
    return plain(load(copy.parent, name))


def read_log(release):
    log = pyctl.load_log(release / "written" / "run" / "results.csv")
    return plain(log.period(3 * 3600 + 1200, 7 * 3600, "afternoon"))


def converse(release, folder):
    """The service's description and its answers. It leaves its twin in `folder`."""
    answers = {}
    with served(release / "studies" / "study.toml", folder) as client:
        for number, (path, body) in enumerate(REQUESTS, start=1):
            answer = client.get(path) if body is None else client.post(path, json=body)
            answers[f"{number} {path}"] = {"status": answer.status_code, "body": answer.json()}
        routes = surface.routes(client.get("/openapi.json").json())
        client.server.terminate()
        client.server.wait(30)
    return routes, answers


def new_twin(release, folder=None):
    controllers = pyctl.load_controllers(release / "written" / "run" / "controllers.json")
    return pyctl.Twin(load(release, "study"), controllers, folder=folder)


def open_twin(release, folder):
    folder.mkdir(exist_ok=True)
    shutil.copy(release / "twin" / "twin.sqlite", folder)
    return new_twin(release, folder)


def past(twin):
    result = twin.result()
    names = ("time", "levels", "setpoints", "weights", "supply", "gates", "offtakes")
    return {name: plain(getattr(result, name)) for name in names}


def go_on(twin):
    """A late reading makes the twin replay its stored snapshots and readings."""
    left_out = twin.measure([{"time": 1320, "levels": {3: 1.61}}])
    return {"refused": len(left_out), **plain(twin.advance(1800))}


def exported_variables(release, folder):
    pyctl.export_study(folder, load(release, "plain"))
    return {path.name: surface.fmu(path) for path in sorted(folder.glob("*.fmu"))}


def example_levels(release, name, rows=48):
    """Under the release's gains, at evenly spaced samples from the last one back."""
    study = pyctl.load_study(name)
    controllers = pyctl.load_controllers(release / "examples" / name / "controllers.json")
    result = pyctl.simulate(study, controllers)
    chosen = slice(None, None, -(len(result.time) // rows))
    levels = {f"level_{n} [m]": column for n, column in enumerate(result.levels.T, start=1)}
    columns = {"time [s]": result.time, **levels}
    return {name: column[chosen][::-1].tolist() for name, column in columns.items()}
