"""The work of keeping a region mapped, which the flows call. It does not use Prefect."""
