"""Naming the mistakes in a user's kernel before it meets a stream."""

import copy
import inspect
import re

import numpy as np
from numba import types
from numba.core import errors, ir

from c3t_stream.errors import C3TError
from c3t_stream.jit.cache import is_ours
from c3t_stream.jit.kernel import Kernel, bounds_checked
from c3t_stream.jit.state import fields_of

_TRIAL_ROWS = 3
_UNWRITTEN = 0xA5


def check_kernel(kernel: Kernel) -> None:
    """Compile `kernel`. If it is a user's, also try it on a few rows, with a copy of its state."""
    function = kernel.function.py_func
    name = f"its kernel {function.__name__}"
    parameters = inspect.signature(function).parameters
    if len(parameters) != len(kernel.argument_types):
        given = ", ".join(parameters)
        raise C3TError(f"{name} must take (items, out, constants, state), not ({given})")
    try:
        kernel.compile()
    except (errors.NumbaError, errors.UnsupportedBytecodeError) as error:
        raise C3TError(f"numba cannot compile {name}: {_reason(error, kernel)}") from error
    returned = kernel.function.overloads[kernel.argument_types].signature.return_type
    if types.unliteral(getattr(returned, "type", returned)) not in (types.none, types.int64):
        raise C3TError(f"{name} must fill out and return None or a count, not {returned}")
    if not is_ours(function):
        trial = copy.copy(kernel)
        trial.function = bounds_checked(function)
        trial.constants, trial.state = copy.deepcopy((kernel.constants, kernel.state))
        trial.compile()
        _refuse_truncation(trial, name)
        # A sink's or a receiver's work is outside it, and cannot be tried without effect.
        if kernel.width_out and not kernel.spare:
            _try_on_zeros(trial, name)


def _reason(error: Exception, kernel: Kernel) -> str:
    """The gist of numba's many lines, and the place that they point to."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    lines = [line.strip() for line in text.splitlines()]
    gist = next(line for line in lines if line and not line.startswith("Failed in"))
    if "No implementation of function" in gist:
        gist = "there is no " + next(line for line in lines if line.startswith(">>>"))[4:]
    if unknown := re.search(r"attribute '(\w+)' of (type )?State_", gist):
        known = [", ".join(fields_of(each)) or "none" for each in (kernel.constants, kernel.state)]
        gist = f"there is no field {unknown[1]}; constants has {known[0]}, and state {known[1]}"
    place = re.search(r'File "([^"]+)", line (\d+)', text)
    return f"{gist} ({place[1]}, line {place[2]})" if place else gist


def _refuse_truncation(kernel: Kernel, name: str) -> None:
    """numba would drop the fraction of a number that is stored in a field that began as an int."""
    typed = kernel.function.overloads[kernel.argument_types].type_annotation
    for block in typed.blocks.values():
        for store in block.find_insts(ir.SetAttr):
            field = typed.calltypes[store].args[1]
            if (
                field in types.integer_domain
                and typed.typemap[store.value.name] in types.real_domain
            ):
                raise C3TError(
                    f"{name} stores a float in {store.attr}, which holds whole numbers; "
                    f"let it start as 0.0 and not as 0"
                )


def _try_on_zeros(kernel: Kernel, name: str) -> None:
    items = np.zeros((_TRIAL_ROWS, kernel.width_in), kernel.dtype_in)
    out = np.empty((int(np.ceil(_TRIAL_ROWS * kernel.ratio)), kernel.width_out), kernel.dtype_out)
    out.view(np.uint8)[:] = _UNWRITTEN
    widths = f"width_in = {kernel.width_in} and width_out = {kernel.width_out}"
    try:
        count = kernel.compile()(items, out, kernel.constants, kernel.state)
    except IndexError:
        raise C3TError(f"{name} indexes past the end of an array, with {widths}") from None
    except Exception:
        return  # Zeros may be no fit input for it.
    untouched = np.all(out.view(np.uint8).reshape(*out.shape, -1) == _UNWRITTEN, axis=2)
    if count is None and out.itemsize > 1 and untouched.any():
        raise C3TError(f"{name} leaves values of out unwritten, with {widths}")
