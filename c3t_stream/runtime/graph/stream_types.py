"""Settling the type of every stream in a flowgraph, from the sources on and round each loop."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from c3t_stream.errors import C3TError
from c3t_stream.runtime.failure import cause_of
from c3t_stream.runtime.graph.block import Block, Primer, Sink
from c3t_stream.runtime.graph.loops import Cycle, FedBy
from c3t_stream.runtime.graph.stream import WIDTH, Stream
from c3t_stream.runtime.graph.wiring import Placed

Outputs = dict[str, Stream | None]

_WIDTHS_TRIED = range(1, 65)
_ROUNDS = 4


def settle(placed: Placed, inputs: tuple[Stream, ...], fed_by: tuple[str, ...]) -> Stream | None:
    """Check a block's settings and inputs, and return the type of its output."""
    try:
        placed.block.check_settings()
        if type(placed.block).work is Block.work and inputs:
            raise C3TError("it has no work method")
        rates = {stream.rate for stream in inputs} - {None}
        if len(rates) > 1:
            raise C3TError(f"its inputs differ in rate: {sorted(map(float, filter(None, rates)))}")
        output = placed.block.output_type(*inputs)
        if rates and isinstance(output, Stream) and output.rate is None and inputs[0].rate is None:
            same_count = output.per_sample and output.per_sample == inputs[0].per_sample
            output = replace(output, rate=rates.pop()) if same_count else output
        if not isinstance(output, Stream) and not isinstance(placed.block, Sink):
            raise C3TError(f"output_type must return a Stream, not {output!r}")
    except Exception as error:
        where = f"{placed.name} (after {' and '.join(fed_by)})" if fed_by else placed.name
        raise C3TError(f"{where}: {cause_of(error)}") from error
    return output


def settle_all(
    order: Sequence[Placed], fed_by: FedBy, cycles: Mapping[str, Cycle], known: Mapping[str, Stream]
) -> Outputs:
    """The type of each block's output. Across hosts, those of the sources are `known`."""
    outputs: Outputs = dict(known)
    for placed in order:
        if placed.name in outputs:
            continue
        if cycle := cycles.get(placed.name):
            members = [each for each in order if each.name in cycle.members]
            entering = stream_from(outputs, cycle.feeders[0], placed.name)
            outputs = _settle_loop(members, fed_by, outputs, entering)
        else:
            outputs[placed.name] = _settle_after(placed, fed_by, outputs)
    return outputs


def stream_from(outputs: Outputs, source: str, target: str) -> Stream:
    if (stream := outputs[source]) is None:
        raise C3TError(f"{source} is a sink, and has no output for {target}")
    return stream


def _settle_after(placed: Placed, fed_by: FedBy, outputs: Outputs) -> Stream | None:
    sources = fed_by[placed.name]
    return settle(
        placed, tuple(stream_from(outputs, each, placed.name) for each in sources), sources
    )


def _settle_loop(members: list[Placed], fed_by: FedBy, outer: Outputs, entering: Stream) -> Outputs:
    """Guess what the loop's delays send, and go round until they get the same."""
    first_error = None
    widths = [*(entering.width * each for each in _WIDTHS_TRIED), *_WIDTHS_TRIED]
    for width in dict.fromkeys(each for each in widths if each <= WIDTH.high):
        guess = entering.carrying(entering.dtype, width)
        outputs = outer | {
            each.name: each.block.loop_type(guess)
            for each in members
            if isinstance(each.block, Primer)
        }
        try:
            for _ in range(_ROUNDS):
                before = [outputs.get(each.name) for each in members]
                for each in members:
                    outputs[each.name] = _settle_after(each, fed_by, outputs)
                if before == [outputs[each.name] for each in members]:
                    return outputs
            raise C3TError(f"the stream at {members[0].name} changes each time round its loop")
        except C3TError as error:
            first_error = first_error or error
    assert first_error
    raise first_error
