"""Running detectors over many recordings: in this process, in workers, or on Dask."""
