"""What the commands do: `run`, `compare`, `forecast`, `suite`, `study` and `pretraining`.

Each settles what was asked for (`config`, `panels`, `lineup`, `contest`) and hands it to `cycle`,
which gives back one of the `results` and writes its `outputs`.
"""
