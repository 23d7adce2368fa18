"""One fitted model of who exists, and the tracker's step around it.

`votes` reads one frame, and `existence` follows each track through frames. `association` and the
filter between them are plain. It all runs on NumPy here, and on PyTorch in `studies/fit_tracker.py`
to be fitted, so a leading axis of episodes is allowed throughout.
"""
