"""Compile the engine's kernels into numba's cache, so that the first sound does not wait."""

import nafx_lab as nafx

SHIPPED = ("steered_compressor", "steered_reverb", "captured_overdrive", "max78000_overdrive")

effects = [nafx.example_effect(name) for name in SHIPPED]
effects += [getattr(nafx.classic, name)() for name in nafx.classic.__all__]
effects += [nafx.random_effect(), nafx.Chain([nafx.classic.Overdrive()])]
block = nafx.example("guitar").crop(0, 0.1).samples
for effect in effects:
    effect.stream().process(block)
