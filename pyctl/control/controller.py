"""What the simulator requires of a controller, and how a user's function or object meets that."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias, TypeGuard, runtime_checkable

from numpy.typing import ArrayLike

from pyctl.control.state import (
    PlainAttributes,
    decode_state,
    encode_state,
    outer_variables_assigned,
)
from pyctl.errors import InputError
from pyctl.model.arrays import Floats

Command: TypeAlias = ArrayLike | Mapping[str, Any] | None
STATE_REMEDY = (
    "A twin must save and restore that state. Make the controller an object that keeps it in "
    "attributes that are numbers or arrays, or give it the methods get_state and set_state"
)


@dataclass(kw_only=True, eq=False, slots=True)
class Observation:
    """What a controller knows at the start of a sample.

    Arrays have one entry for each pool, so pool n and gate n are at index n − 1.

    Attributes
    ----------
    time : float
        The time from the start of the study, in s.
    levels : ndarray
        The depth at each pool's downstream end, in m, with the sensors' noise and resolution.
    setpoints : ndarray
        The setpoints in force, in m.
    weights : ndarray
        The weights in force, for the balanced pools only.
    gates : ndarray
        The flow that each gate delivered over the last sample, or its initial flow, in m³/s. The
        last is the end flow.
    supply : float
        The scenario's supply at this time, in m³/s. If the scenario has none, it is the supply
        over the last sample.
    end_flows : ndarray
        The scenario's end flow at this time, in m³/s. A string of pools has one.
    offtakes : ndarray
        The demand of each pool in `Control.measured_offtakes`, in m³/s; NaN for the other pools.
    manual_gates : mapping of int to float
        The gates that an override or a measurement holds in a twin, with their flows in m³/s.
        Commands to them have no effect. Gate 0 is the supply.
    """

    time: float
    levels: Floats
    setpoints: Floats
    weights: Floats
    gates: Floats
    supply: float
    end_flows: Floats
    offtakes: Floats
    manual_gates: Mapping[int, float] = field(default_factory=dict)

    @property
    def level_errors(self) -> Floats:
        """The measured levels less the setpoints, in m: positive where a pool is too full."""
        return self.levels - self.setpoints


class Controller(Protocol):
    """A sampled feedback controller for a whole channel.

    A controller of your own need not inherit from this class, and needs only `step`. A plain
    function or callable object with the signature of `step` is accepted too.
    """

    def step(self, seen: Observation) -> Command:
        """Compute the flows for the next sample.

        Parameters
        ----------
        seen : Observation
            The measurements and references at the start of the sample.

        Returns
        -------
        array_like, mapping or None
            The flows in m³/s, as `CoSimulation.step` takes them: one for each gate between two
            pools, and optionally the end flow after them. To set the supply as well, return
            ``{"gates": flows, "supply": flow}``. What is not set follows the scenario.
        """

    def track(self, delivered: Floats) -> None:
        """Take note of the flows that the last sample really delivered, for anti-windup.

        Parameters
        ----------
        delivered : ndarray
            In m³/s, with the supply at index 0 and gate n at index n. They differ from the
            commands where a gate is limited, slow or stuck, or its pool has run low. A command
            that a deadband ignores counts as delivered, so that an integrator runs on through it.
        """

    def get_state(self) -> Any:
        """Return all that changes from one sample to the next, for a twin to store.

        Returns
        -------
        object
            Numbers, strings and arrays, in any lists, tuples and dictionaries. For an object that
            lacks this method, a twin stores its attributes of those types.
        """

    def set_state(self, state: Any) -> None:
        """Go back to an earlier state.

        Parameters
        ----------
        state : object
            What `get_state` returned.
        """


@runtime_checkable
class SupportsStep(Protocol):
    """The one method that a user's object must have."""

    def step(self, seen: Observation) -> Command:
        """Compute the flows for the next sample."""


ControllerLike: TypeAlias = SupportsStep | Callable[[Observation], Command]


def is_controller(candidate: object) -> TypeGuard[ControllerLike]:
    """Tell whether `UserController` accepts this function or object."""
    return callable(candidate) or isinstance(candidate, SupportsStep)


class UserController:
    """Completes a user's function or object to a `Controller`, whose state JSON can hold."""

    def __init__(self, law: ControllerLike) -> None:
        if isinstance(law, type):
            raise InputError(f"the controller is the class {law.__name__}; give an instance of it")
        self._step = law.step if isinstance(law, SupportsStep) else law
        # A bound method keeps its state in its object.
        self._owner: Any = getattr(self._step, "__self__", law)
        self._track = getattr(self._owner, "track", None)
        has_state = [hasattr(self._owner, name) for name in ("get_state", "set_state")]
        if any(has_state) and not all(has_state):
            raise InputError("a controller must have both get_state and set_state, or neither")
        # A subclass of the protocol inherits methods that do nothing.
        inherited = getattr(type(self._owner), "get_state", None) is Controller.get_state
        explicit = all(has_state) and not inherited
        self._state = self._owner if explicit else PlainAttributes(self._owner)
        self.has_commanded = False

    @property
    def kind(self) -> str:
        """The name of the controller's type, which gives its stored state a meaning."""
        return type(self._owner).__qualname__

    def step(self, seen: Observation) -> Command:
        """Call the user's law."""
        command = self._step(seen)
        if callable(command):
            raise InputError("the controller returned a function; give pyctl that function instead")
        self.has_commanded |= command is not None
        return command

    def require_no_outer_state(self) -> None:
        """Refuse a law that keeps its state where no copy of it has a separate one."""
        if names := outer_variables_assigned(self._step):
            raise InputError(
                f"the controller assigns {', '.join(names)} as nonlocal or global. {STATE_REMEDY}"
            )

    def require_same_objects(self) -> None:
        """Refuse a law that has replaced or rearranged the objects whose attributes are stored."""
        if isinstance(self._state, PlainAttributes) and (
            names := self._state.rearranged_attributes()
        ):
            raise InputError(
                f"the controller changed what is held in {', '.join(names)}, but only the "
                f"attributes of the objects there can be stored. {STATE_REMEDY}"
            )

    def unsaved_attributes(self) -> list[str]:
        """Describe each attribute whose changes `get_state` is known to miss."""
        return self._state.unsaved_attributes() if isinstance(self._state, PlainAttributes) else []

    def track(self, delivered: Floats) -> None:
        """Pass on the delivered flows, if the user's object takes them."""
        if self._track:
            self._track(delivered)

    def get_state(self) -> Any:
        """Return the state as plain JSON values."""
        try:
            return encode_state(self._state.get_state())
        except TypeError as error:
            raise InputError(f"the controller's get_state returned {error}") from error

    def set_state(self, state: Any) -> None:
        """Go back to what `get_state` returned."""
        self._state.set_state(decode_state(state))


def copy_controller(law: ControllerLike) -> ControllerLike:
    """Return a deep copy of a user's controller. A function is its own copy."""
    try:
        return copy.deepcopy(law)
    except (TypeError, ValueError, copy.Error) as error:
        raise InputError(
            f"the controller cannot be copied ({error}); give its class a __deepcopy__ method"
        ) from error


class _FaultNote(str):
    """The note that marks an error as a controller's."""


class ControllerFaults:
    """A context that marks any error in it as the controller's, at this time in s."""

    def __init__(self, time: float) -> None:
        self._time = time

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, Exception):
            error.add_note(_FaultNote(f"in the controller, at {self._time:.10g} s"))


def describe_controller_fault(error: BaseException) -> str | None:
    """Return one line on an error that came from a controller, or None for any other error."""
    for note in getattr(error, "__notes__", ()):
        if isinstance(note, _FaultNote):
            return f"{type(error).__name__} {note}: {' '.join(str(error).split())}"
    return None
