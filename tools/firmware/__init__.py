"""The exported C at work: on an emulated Cortex-M4 in the loop, and on this machine for its SDR."""
