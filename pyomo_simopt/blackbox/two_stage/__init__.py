"""The two-stage methods of `search`, one a file. Each is a `TwoStageMethod`."""
