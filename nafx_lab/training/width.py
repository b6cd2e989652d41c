"""Let a loss hear how wide a stereo sound is.

A spectral loss is deaf to phase. On left and right alone, it cannot tell a wide reverb from the
same tail on both sides. On mid and side alone, it cannot tell left from right. It needs all four.
"""

from dataclasses import replace

import torch
from torch import Tensor

from nafx_lab.audio.pairing.channels import NARROW_DB, side_to_mid_db
from nafx_lab.training.recipe import Loss, Recipe

WIDTH_WEIGHT = 0.03  # what one dB too wide or too narrow adds to the loss
AUDIBLE_DB = 3.0  # The verdict warns of a width that is further than this from the wet's.


def four_views(x: Tensor) -> Tensor:
    """Left, right, mid and side of (batch, 2, frames), at the same mean power. Mono stays mono."""
    if x.shape[1] == 1:
        return x
    left, right = x.split(1, dim=1)
    mid, side = (left + right) / 2**0.5, (left - right) / 2**0.5
    # A side that is too faint to hear must not count, as it would on a scale of decibels.
    return torch.cat([left, right, mid, side + 10 ** (NARROW_DB / 20) * mid], dim=1)


def hearing_width(recipe: Recipe) -> Recipe:
    """The recipe, whose loss and measure are given the four views of a stereo sound."""

    def distance(output: Tensor, wet: Tensor) -> Tensor:
        return recipe.measure.distance(four_views(output), four_views(wet))

    def loss(output: Tensor, wet: Tensor) -> Tensor:
        views = four_views(output), four_views(wet)
        if wet.shape[1] == 1:
            return recipe.loss(*views)
        # What a network cannot predict of a faint side, it would rather leave out than get wrong.
        ours_db, theirs_db = (
            10 * (x[:, 3].var() / (x[:, 2].var() + 1e-9) + 1e-9).log10() for x in views
        )
        return recipe.loss(*views) + WIDTH_WEIGHT * (ours_db - theirs_db).abs()

    return replace(recipe, loss=loss, measure=replace(recipe.measure, distance=distance))


def is_deaf_to_width(loss: Loss, device: torch.device | str) -> bool:
    """Whether turning one side upside down makes no difference to it."""
    wet = torch.randn(1, 2, 32_768, generator=torch.Generator().manual_seed(0)).to(device)
    flipped = wet * wet.new_tensor([[1.0], [-1.0]])
    return bool(torch.isclose(loss(wet / 2, wet), loss(flipped / 2, wet), rtol=1e-4))


def compare_widths(output: Tensor, wet: Tensor) -> str:
    """A sentence for the verdict, on two sounds of shape (2, frames)."""
    ours, theirs = (max(side_to_mid_db(x.numpy()), NARROW_DB) for x in (output, wet))
    if max(ours, theirs) == NARROW_DB:
        return "Like the wet, it is as good as mono."
    figures = f"its side-to-mid ratio is {ours:.1f} dB, and the wet's is {theirs:.1f} dB"
    if abs(ours - theirs) <= AUDIBLE_DB:
        return f"It is about as wide as the wet: {figures}."
    return f"It is {'wider' if ours > theirs else 'narrower'} than the wet: {figures}."
