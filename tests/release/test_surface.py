"""A program written against a release keeps working. The expected values are the release's own."""

import pytest

import pyctl
from tests.release import surface, usage
from tests.release.pins import PROSE, SIMULATED, assert_kept, losses, read


@pytest.mark.parametrize("part", ["python", "commands", "modelica"])
def test_nothing_public_is_lost(release, part):
    assert_kept(read(release / "surface" / f"{part}.json"), getattr(surface, part)())


def test_the_service_keeps_its_routes_and_its_answers(release, tmp_path):
    routes, answers = usage.converse(release, tmp_path / "state")
    assert_kept(read(release / "surface" / "routes.json"), routes)
    released = read(release / "twin" / "answers.json")
    assert_kept(released, answers, ignore={"version", *PROSE}, **SIMULATED)


def test_the_bridge_keeps_its_topics(release):
    pytest.importorskip("paho.mqtt.client")
    today = surface.topics(usage.load(release, "plain"))
    assert_kept(read(release / "surface" / "topics.json"), today)


def test_the_pool_fmu_keeps_its_variables(release):
    assert_kept(read(release / "surface" / "pool_fmu.json"), surface.fmu(pyctl.pool_fmu(8)))


@pytest.mark.slow
def test_exported_fmus_keep_their_names_and_variables(release, tmp_path):
    today = usage.exported_variables(release, tmp_path)
    assert_kept(read(release / "surface" / "exported.json"), today)


def signature_losses(parameters, monkeypatch):
    def described(parameters):
        monkeypatch.setattr(pyctl, "__all__", ["f"])
        monkeypatch.setattr(pyctl, "f", eval(f"lambda {parameters}: None"), raising=False)
        return surface.python()

    return losses(described("a, b, c=1, *, d=()"), described(parameters))


@pytest.mark.parametrize(
    "parameters",
    ["a, b, c=1, e=2, *, d=(), g=3", "a, b=0, c=1, *, d=()", "a, b, c=1.0, d=(), **more"],
)
def test_a_signature_may_grow(parameters, monkeypatch):
    assert signature_losses(parameters, monkeypatch) == []


@pytest.mark.parametrize(
    ("parameters", "loss"),
    [
        ("a, b, c=1", "d is gone"),
        ("a, x, c=1, *, d=()", "b is gone"),
        ("b, a, c=1, *, d=()", "a/position was 0, and is 1"),
        ("a, b, e=2, c=1, *, d=()", "c/position was 2, and is 3"),
        ("a, b, *, c=1, d=()", "c/position is gone"),
        ("a, /, b, c=1, *, d=()", "a/named is gone"),
        ("a, b, c=2, *, d=()", "c/default was 1, and is 2"),
        ("a, b, c=1, *, d=(1,)", "d/default was [], and is [1]"),
        ("a, b, c, *, d=()", "c/default is gone"),
        ("a, b, c=1, *, d=(), e", "e is new, and required"),
    ],
)
def test_a_signature_that_breaks_a_caller_is_noticed(parameters, loss, monkeypatch):
    assert f"/f/takes/{loss}" in signature_losses(parameters, monkeypatch)
