import os
import subprocess
import sys

import pytest

from pyctl.cli.encoding import transliterate_output
from tests.support import write_study


@pytest.mark.parametrize(
    ("encoding", "text", "printed"),
    [
        ("cp1252", "−14 cm ±2 m³/s, pools 1–4", "-14 cm ±2 m³/s, pools 1–4"),
        ("ascii", "−14 cm ±2 m³/s, pools 1–4", "-14 cm +/-2 m3/s, pools 1-4"),
        ("cp1252", "ω = 10⁻⁴, Győr, 渠", "omega = 10-4, Gyor, \\u6e20"),
    ],
)
def test_signs_that_an_encoding_lacks_are_spelt_out(encoding, text, printed, monkeypatch, tmp_path):
    with (tmp_path / "out").open("w", encoding=encoding) as file:
        monkeypatch.setattr(sys, "stdout", file)
        monkeypatch.setattr(sys, "stderr", file)
        transliterate_output()
        print(text, end="")
    assert (tmp_path / "out").read_text(encoding) == printed


def test_a_drawdown_keeps_its_sign_under_a_windows_code_page(tmp_path):
    study = write_study(tmp_path, ("flows.csv", "1,2.7", "1,2"))
    line = [sys.executable, "-m", "pyctl", "run", study, "--out", tmp_path / "out", "--no-report"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    printed = subprocess.run(line, env=environment, capture_output=True, check=True).stdout
    assert b" -1" in printed
    assert b"?" not in printed
