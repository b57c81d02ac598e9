"""The modem against its targets, with GNU Radio and sox for its channels."""
