"""The decoder with memory, as a block."""

from dataclasses import KW_ONLY, dataclass

from c3t_stream.blocks.coding import FILL_LOST_DOC, _Decoding
from c3t_stream.runtime.graph.settings import setting


@dataclass
class PredictiveDecoder(_Decoding):
    """Decode with memory: learn each channel's signal, and expect the fold that its past suggests.

    It adds no delay, needs no training, and matches exact MMSE on independent samples.
    """

    _: KW_ONLY
    fill_lost: bool = setting(False, FILL_LOST_DOC)

    _choice = "predictive"

    @property
    def _fills(self) -> bool:
        return self.fill_lost
