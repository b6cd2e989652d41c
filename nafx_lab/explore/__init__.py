"""Many renders, one measure each: control maps and seed maps."""
