"""Small models through the whole toolchain, against closed forms."""

import re

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu
from numpy import cos, exp, sin
from scipy.linalg import expm

from pyctl import BuildError
from tests.support import build_fmu, slow_except

A = np.array([[-1.0, 2], [-3, -0.5]])

# Each model has the output y, and comes with y(t).
MODELS = {
    "unsorted and implicit equations": (
        """
        Real x(start=1, fixed=true); Real a; Real b; output Real y;
        equation
          2*y + b = a; 3*der(x) + b = 0; b/6 = x; a - x = 7*x;
        """,
        lambda t: exp(-2 * t),
    ),
    "time and built-in functions": (
        """
        Real x(start=0, fixed=true); output Real y;
        equation
          der(x) = cos(time);
          y = x + exp(-time)*sqrt(1 + time) + atan2(time, 2) + log(1 + time) + tanh(time)
            + noEvent(abs(time - 1)) + max(time, 0.5) + 2^time;
        """,
        lambda t: (
            sin(t) + exp(-t) * (1 + t) ** 0.5 + np.arctan2(t, 2) + np.log(1 + t) + np.tanh(t)
            + abs(t - 1) + np.maximum(t, 0.5) + 2**t
        ),
    ),
    "conditions without events": (
        """
        Real x(start=0, fixed=true); output Real y;
        equation
          der(x) = 1;
          y = noEvent(if x > 0.55 and not x > 1.05 then 1
            elseif x < 0.25 or x > 1.55 then 2 else 3);
        """,
        lambda t: np.select([(t > 0.55) & (t <= 1.05), (t < 0.25) | (t > 1.55)], [1, 2], 3),
    ),
    "matrix equation": (
        """
        parameter Real A[2, 2] = [-1, 2; -3, -0.5];
        Real x[2](start={1, 2}, each fixed=true); output Real y;
        equation
          der(x) = A*x; y = {1, 10}*x;
        """,
        lambda t: [np.dot([1, 10], expm(A * s) @ [1, 2]) for s in t],
    ),
    "matrix of states": (
        """
        parameter Real A[2, 2] = {{-1, 2}, {-3, -0.5}};
        Real X[2, 2](start={{1, 0}, {0, 1}}, each fixed=true); Real T[2, 2]; output Real y;
        equation
          der(X) = A*X; T = transpose(X); y = T[1, 2] + 10*sum(X[:, 2]);
        """,
        lambda t: [expm(A * s)[1, 0] + 10 * expm(A * s)[:, 1].sum() for s in t],
    ),
    "slices": (
        """
        Real x[3](each start=0, each fixed=true); Real q[4]; output Real y;
        equation
          q[1] = 1; q[2:4] = x; der(x) = q[1:3] - q[2:end]; y = x[end];
        """,
        lambda t: 1 - exp(-t) * (1 + t + t**2 / 2),
    ),
    "states and algebraic variables in one array": (
        """
        Real x[4](each start=0); output Real y;
        equation
          x[1] = 1;
          for i in 2:3 loop der(x[i]) = x[i - 1] - x[i]; end for;
          x[4] = 2*x[3]; y = x[4];
        """,
        lambda t: 2 * (1 - exp(-t) * (1 + t)),
    ),
    "recurrence that runs backwards": (
        """
        Real x(start=0, fixed=true); Real a[6]; output Real y;
        equation
          der(x) = 1;
          for i in 1:5 loop a[i] = 2*a[i + 1] + i; end for;
          a[6] = x; y = a[1];
        """,
        lambda t: 32 * t + 129,
    ),
    "loops that feed each other": (
        """
        Real x(start=0, fixed=true); Real a[4]; Real b[3]; output Real y;
        equation
          der(x) = 1; a[1] = x; y = a[4];
          for i in 1:3 loop a[i + 1] = b[i] + 1; end for;
          for i in 1:3 loop b[i] = 2*a[i]; end for;
        """,
        lambda t: 8 * t + 7,
    ),
    "nested loops, strides and a branch on the index": (
        """
        Real x(start=0, fixed=true); Real a[2, 3]; Real b[4]; output Real y;
        equation
          der(x) = 1;
          for i in 1:2 loop for j in 1:3 loop
            a[i, j] = if j == 1 then x*i else a[i, j - 1] + j;
          end for; end for;
          for i in 1:2:3 loop b[i] = i*x; end for;
          for i in 4:-2:2 loop b[i] = b[i - 1]/i; end for;
          y = a[2, 3] + 100*a[1, 2] + b[4] + b[2];
        """,
        lambda t: 2 * t + 5 + 100 * (t + 2) + 1.25 * t,
    ),
    "array equation inside a loop": (
        """
        Real x[3, 2](each start=1, each fixed=true); output Real y;
        equation
          for i in 1:3 loop der(x[i, :]) = -i*{1, 2} .* x[i, :]; end for;
          y = x[3, 1] + 10*x[2, 2];
        """,
        lambda t: exp(-3 * t) + 10 * exp(-4 * t),
    ),
    "comprehension and reductions": (
        """
        Real x(start=0, fixed=true); Real a[3] = {i*x + 1 for i in 1:3}; output Real y;
        equation
          der(x) = 1; y = sum(a[i]^2 for i in 1:3) + product(a) + max(a) - min(a);
        """,
        lambda t: (
            sum((i * t + 1) ** 2 for i in (1, 2, 3)) + (t + 1) * (2 * t + 1) * (3 * t + 1) + 2 * t
        ),
    ),
    "function with branches and a loop": (
        """
        function f
          input Real x; input Real c[:]; output Real p;
        protected
          Real sign_;
        algorithm
          p := 0;
          for i in 1:size(c, 1) loop p := p*x + c[i]; end for;
          if x < 0.55 then sign_ := -1; elseif x < 1.05 then sign_ := 2; p := p + 1;
          else sign_ := 1; end if;
          p := sign_*p;
        end f;
        Real x(start=0, fixed=true); output Real y;
        equation
          der(x) = 1; y = f(x, {1, 2, 3}) + f(x, {5, 0});
        """,
        lambda t: (
            np.select([t < 0.55, t < 1.05], [-1, 2], 1)
            * (t**2 + 7 * t + 3 + 2 * ((t > 0.55) & (t < 1.05)))
        ),
    ),
    "function with two outputs and a default": (
        """
        function turn
          input Real a; input Real radius = 2; output Real c; output Real s;
        algorithm
          c := radius*cos(a); s := radius*sin(a);
        end turn;
        Real x(start=0, fixed=true); Real c; Real s; output Real y;
        equation
          der(x) = 1; (c, s) = turn(x); y = c + 10*s + turn(x, radius=1);
        """,
        lambda t: 3 * cos(t) + 20 * sin(t),
    ),
    "function that swaps and accumulates": (
        """
        function fibonacci
          input Real x; output Real a[5];
        protected
          Real p; Real q; Real old;
        algorithm
          p := x; q := 1; a := zeros(5);
          for i in 1:5 loop old := p; p := q; q := old + q; a[i] := q; end for;
        end fibonacci;
        Real x(start=0, fixed=true); Real a[5]; output Real y;
        equation
          der(x) = 1; a = fibonacci(x); y = a[5] + 100*a[2];
        """,
        lambda t: 5 * t + 8 + 100 * (t + 2),
    ),
    "connectors, records and an array of components": (
        """
        connector Port Real e; flow Real q; end Port;
        record Size parameter Real c = 1; end Size;
        model Tank
          parameter Size size; parameter Real e0 = 0; Port p; Real e(start=e0, fixed=true);
        equation
          p.e = e; size.c*der(e) = p.q;
        end Tank;
        model Pipe Port a; Port b; equation a.q + b.q = 0; a.q = a.e - b.e; end Pipe;
        Tank full(e0=1, size(c=2)); Tank empty[2]; Pipe pipe[2]; output Real y;
        equation
          for i in 1:2 loop connect(full.p, pipe[i].a); connect(pipe[i].b, empty[i].p); end for;
          y = empty[2].e;
        """,
        lambda t: (1 - exp(-2 * t)) / 2,
    ),
    "steady start and a parameter that the start decides": (
        """
        parameter Real k = 2; parameter Real twice = 2*k; parameter Real rest(fixed=false);
        Real x; output Real y;
        initial equation
          der(x) = 0; rest = x;
        equation
          der(x) = twice + time - k*x; y = x - rest;
        """,
        lambda t: t / 2 - (1 - exp(-2 * t)) / 4,
    ),
    "no states": ("output Real y; equation y = 3*time;", lambda t: 3 * t),
    "stiff": (
        "output Real y(start=1, fixed=true); equation der(y) = -2000*(y - cos(time)) - sin(time);",
        cos,
    ),
    "names that mean something in C": (
        """
        parameter Real double = 1; parameter Real t = 2; parameter Real 'a*/"b' = 3;
        Real fault(start=0, fixed=true); Real a_b; Real 'a.b'; output Real y "<&> */ \\" ü";
        equation
          der(fault) = double; a_b = t*fault; 'a.b' = 'a*/"b'*a_b; y = 'a.b' + a_b;
        """,
        lambda t: 8 * t,
    ),
}  # fmt: skip


def build(body):
    return str(build_fmu(f"model M\n{body}\nend M;\n", "M"))


def run(fmu, **options):
    options = {"stop_time": 2, "output_interval": 0.1, "relative_tolerance": 1e-9} | options
    return fmpy.simulate_fmu(fmu, **options)


QUICK_MODELS = [
    "unsorted and implicit equations",
    "connectors, records and an array of components",
    "function with branches and a loop",
    "array equation inside a loop",
    "stiff",
]


@pytest.mark.parametrize("name", slow_except(MODELS, *QUICK_MODELS))
def test_model_follows_its_closed_form(name):
    body, exact = MODELS[name]
    fmu = build(body)
    assert validate_fmu(fmu) == []
    result = run(fmu)
    assert result["y"] == pytest.approx(np.array(exact(result["time"])), rel=1e-7, abs=1e-7)


def test_inline_powers_match_pow_over_all_magnitudes():
    powers = ["1/3", "-1/3", "2/3", "-4/3", "10/3", "0.5", "-1.5", "2.5", "3", "-2", "0.37"]
    listed = ", ".join(f"x^({power})" for power in powers)
    fmu = build(f"output Real x = 10^(60*(time - 1)); output Real y[{len(powers)}] = {{{listed}}};")
    result = run(fmu, output_interval=0.001)
    for number, power in enumerate(powers, start=1):
        # pow itself sees an exponent that is rounded, which matters at 1e60.
        assert result[f"y[{number}]"] == pytest.approx(result["x"] ** eval(power), rel=1e-13, abs=0)


def test_parameters_stay_settable_and_reach_those_bound_to_them():
    result = run(build(MODELS["steady start and a parameter that the start decides"][0]),
                 start_values={"k": 1})  # fmt: skip
    assert result["y"] == pytest.approx(result["time"] - 1 + exp(-result["time"]), abs=1e-7)


def test_the_error_falls_with_the_tolerance():
    body, exact = MODELS["matrix equation"]
    for tolerance in (1e-3, 1e-6, 1e-9):
        result = run(build(body), output_interval=2, relative_tolerance=tolerance)
        assert abs(result["y"][-1] - exact([2])[0]) < 30 * tolerance


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (
            """output Real y(start=0, fixed=true);
            equation der(y) = 1;
            assert(y < 1 or y > 5 and y < 6, "100%s \\"full\\" ??/ at " + String(y));""",
            r'100%s "full" \?\?/ at 1\.0',
        ),
        (
            """parameter Real k = -1; output Real y;
            initial equation assert(k > 0, "k is " + String(k));
            equation y = k*time;""",
            "k is -1",
        ),
        ("output Real y(start=1, fixed=true); equation der(y) = y^2;", "stalled at (1|0.9999)"),
    ],
)
def test_a_failing_model_stops_and_says_why(body, message, capsys):
    with pytest.raises(Exception, match="failed with status 3"):
        run(build(body), output_interval=0.013)
    assert re.search(message, capsys.readouterr().out)


# The fault is on the second line of each body, and so on the third of the file.
REFUSED = {
    "when": "Real x; equation der(x) = -1;\nwhen x < 0 then reinit(x, 1); end when;",
    "noEvent": "Real x; equation\nder(x) = if x > 1 then 0 else 1;",
    "time event": "Real x; equation\nder(x) = if time > 1 then 0 else 1;",
    "mod": "Real x; equation\nder(x) = mod(x, 2);",
    "delay": "Real x; equation\nder(x) = delay(x, 2.0);",
    "algebraic loop, through (a, b|b, a)": "Real a, b; equation\na = 2*b + time; b = time - a;",
    "not linear in a": "Real a; equation\na^3 + a = time;",
    "without an unknown": "Real x; Real y; Real q; equation der(x) = q; der(y) = -q;\nx = y;",
    "external function": "Real a = f(time);\nfunction f input Real x; output Real y; "
    'external "C" y = g(x); end f;',
}  # fmt: skip


@pytest.mark.parametrize("what", REFUSED)
def test_what_cannot_be_compiled_is_refused_by_name_and_line(what):
    with pytest.raises(BuildError, match=rf"M\.mo:3: .*cannot compile.*{what}"):
        build(REFUSED[what])


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("Real x; equation\nder(x) = 1 +;", r"M\.mo:3"),
        ("Real x; equation\nder(x) = speed;", "speed"),
        ("Real x; Real y; equation\nder(x) = y;", "unbalanced|no equation"),
    ],
)
def test_wrong_modelica_is_explained(body, message):
    with pytest.raises(BuildError, match=message):
        build(body)
