"""Sound in and out: clips, files, alignment, test signals and examples."""
