"""What a person runs: experiment files, the pipeline and the `isac` command."""
