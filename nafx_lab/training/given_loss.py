"""A caller's own loss, in the place of a recipe's."""

import copy
from contextlib import suppress
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from nafx_lab.errors import NafxError
from nafx_lab.training.recipe import Crop, Recipe
from nafx_lab.training.takes import Takes
from nafx_lab.training.verdict import Measure
from nafx_lab.training.width import four_views, is_deaf_to_width


def with_loss(recipe: Recipe, given: Any, takes: Takes) -> Recipe:
    """The recipe with another loss, which also judges, on crops that are long enough for it."""
    loss, device = given() if isinstance(given, type) else given, takes.device
    loss = copy.deepcopy(loss).to(device) if isinstance(loss, nn.Module) else loss

    def checked(output: Tensor, target: Tensor) -> Tensor:
        try:
            value = loss(output.contiguous(), target.contiguous()).mean()
            if output.requires_grad and not value.requires_grad:
                raise ValueError("its result has no gradient")
        except Exception as error:  # The user's own function may fail in any way.
            raise NafxError(
                f"The loss failed on tensors of shape {tuple(output.shape)}: {error}. It is called "
                "as loss(output, target) and must stay in torch, as nafx.losses.esr does."
            ) from error
        return value

    def crop(reach: Any) -> Crop:
        """A spectral loss needs a crop that is longer than its windows."""
        usual = recipe.crop(reach)
        for frames in (usual.frames, 2048, 8192, 32_768):
            with suppress(NafxError):
                checked(*torch.ones(2, usual.count, reach.out_channels, frames, device=device))
                if frames > usual.frames:
                    return Crop(4, frames, 8, frames // 2) if reach.recurrent else Crop(2, frames)
                break
        return usual

    def on_views(output: Tensor, target: Tensor) -> Tensor:
        """Mid and side join the batch, so that the loss is still given two channels."""
        return checked(*(four_views(x).view(-1, *x.shape[1:]) for x in (output, target)))

    is_stereo = any(take.pair.wet.n_channels > 1 for take in takes.takes)
    heard = on_views if is_stereo and is_deaf_to_width(checked, device) else checked
    measure = Measure("loss", heard, recipe.measure.advice_for_long_effects)
    return replace(recipe, loss=heard, measure=measure, crop=crop, loss_rms=measure.rms)
