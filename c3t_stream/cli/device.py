"""The flags that put a device in the place of the link's channel."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from c3t_stream.errors import C3TError

if TYPE_CHECKING:
    from c3t_stream import Device

Address = Annotated[
    str | None,
    Option(
        "--device",
        metavar="ADDRESS",
        help="Equipment to use as the channel: udp://HOST:PORT, tcp://HOST:PORT, serial:PATH "
        "or sound:CARD. --snr is then only what the decoder assumes.",
    ),
]
Baud = Annotated[
    int | None, Option(help="The bits a second of a serial device.", show_default="115200")
]
Shift = Annotated[
    int | None,
    Option(help="The items by which the device's answers lag.", show_default="found by a probe"),
]
NoProbe = Annotated[
    bool, Option("--no-probe", help="Send the device no random items to find its shift.")
]


def device_for(
    address: str | None, baud: int | None, shift: int | None, no_probe: bool, spin_us: float
) -> "Device | None":
    from c3t_stream import Device

    if baud is not None and not (address or "").startswith("serial:"):
        raise C3TError("--baud needs --device serial:PATH")
    if address is None:
        if shift is not None or no_probe:
            raise C3TError(f"{'--no-probe' if no_probe else '--shift'} needs --device")
        return None
    line: dict[str, Any] = {} if baud is None else {"baud": baud}
    return Device.at(address, shift=shift, probe=not no_probe, spin_us=spin_us, **line)
