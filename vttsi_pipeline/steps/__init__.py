"""Each step brings one stored table up to date: it reads, calls the library and writes. No Dagster."""
