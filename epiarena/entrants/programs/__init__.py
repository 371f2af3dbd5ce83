"""Models that run as other programs: `program:FILE.toml` and `chap:FOLDER`."""
