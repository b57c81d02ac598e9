"""Which sample format a bare waveform is in, from its first bytes.

A waveform is noise-like and centred on zero, so its bytes tell. Nothing like it holds for a source.
"""

import numpy as np

_FEWEST = 256  # Bytes that are not zero.


def guess_format(head: bytes) -> str | None:
    """f32, s16, s8 or u8, for each part of a sample. None if there is too little but silence."""
    data = np.frombuffer(head[: len(head) // 4 * 4], np.uint8)
    if np.count_nonzero(data) < _FEWEST:
        return None
    words = data.view("<u4")
    exponents = (words[words << np.uint32(1) != 0] >> np.uint32(23) & np.uint32(255)).astype(int)
    if len(exponents) and np.mean((exponents > 127 - 60) & (exponents < 127 + 32)) > 0.9:
        return "f32"
    signed = words[words != 0].view(np.int8).astype(float)
    even, odd = signed[::2], signed[1::2]
    if np.abs(odd).mean() > 64:
        return "u8"
    # The low byte of 16 bits varies more than the high one, or else it is unused.
    return "s16" if even.std() > 1.25 * odd.std() or not even.any() else "s8"
