"""SDR against SNR, and delay against load."""
