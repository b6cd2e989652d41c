"""Modules with a beginner's slip, and research code that needs care. ``# here`` marks the fault."""

import random
from collections import deque

import numpy as np
import torch
import torch.nn.functional as F
from torch import nn


class Small(nn.Module):
    def __init__(self):
        super().__init__()
        self.first, self.last = nn.Conv1d(1, 4, 3), nn.Conv1d(4, 1, 1)

    def forward(self, x):
        return self.last(self.first(x).tanh())


# Weights that would not train


class InAList(Small):
    def __init__(self):
        super().__init__()
        self.middle = [nn.Conv1d(4, 4, 3), nn.Dropout(0.5)]  # here

    def forward(self, x):
        return self.last(self.middle[1](self.middle[0](self.first(x))))


class InADict(Small):
    def __init__(self):
        super().__init__()
        self.bands = {"low": (nn.Conv1d(1, 1, 1),)}  # here

    def forward(self, x):
        return super().forward(self.bands["low"][0](x))


class AllInATuple(nn.Module):
    def __init__(self):
        super().__init__()
        self.layers = nn.Conv1d(1, 4, 3), nn.Conv1d(4, 1, 1)  # here

    def forward(self, x):
        return self.layers[1](self.layers[0](x))


class GainsInAList(Small):
    def __init__(self):
        super().__init__()
        self.gains = [nn.Parameter(torch.ones(1)) for _ in range(2)]  # here

    def forward(self, x):
        return self.gains[0] * super().forward(self.gains[1] * x)


class PlainTensor(Small):
    def __init__(self):
        super().__init__()
        self.drive = torch.tensor(2.0, requires_grad=True)  # here

    def forward(self, x):
        return super().forward(self.drive * x)


class MadeInForward(Small):
    def forward(self, x):
        x = nn.Conv1d(1, 1, 3)(x)  # here
        return super().forward(x)


class MadeAtTheFirstCall(Small):
    def __init__(self):
        super().__init__()
        self.extra = None

    def forward(self, x):
        if self.extra is None:
            self.extra = nn.Conv1d(x.shape[1], 1, 3)  # here
        return super().forward(self.extra(x))


class SlopeMadeInForward(Small):
    def forward(self, x):
        return self.last(nn.PReLU()(self.first(x)))  # here


# Clips that mix


class Cells(nn.Module):
    def __init__(self, batch_first=True):
        super().__init__()
        self.cells, self.out = nn.LSTM(1, 4, batch_first=batch_first), nn.Linear(4, 1)


class ViewForPermute(Cells):
    def __init__(self):
        super().__init__(batch_first=False)
        nn.init.zeros_(self.out.weight)

    def forward(self, x):
        y = self.cells(x.view(x.shape[-1], len(x), 1))[0]  # here
        return x + self.out(y).view(x.shape)


class ViewOnTheWayOut(Cells):
    def __init__(self):
        super().__init__(batch_first=False)

    def forward(self, x):
        y = self.out(self.cells(x.permute(2, 0, 1))[0].flatten(0, 1))
        return y.view(len(x), 1, -1)  # here


class TimeWithChannels(Small):
    def forward(self, x):
        y = self.first(x)
        y = y.view(len(y), -1, 4).softmax(-1)  # here
        return self.last(y.mT)


class NotBatchFirst(Cells):
    def __init__(self):
        super().__init__(batch_first=False)

    def forward(self, x):
        return self.out(self.cells(x.mT)[0]).mT  # here


class MeanOfTheBatch(Small):
    def forward(self, x):
        x = x - x.mean(0, keepdim=True)  # here
        return super().forward(x)


class OneClipOnly(Small):
    def forward(self, x):
        return super().forward(x.reshape(1, 1, -1))  # here


class FirstClipsControls(Small):
    def forward(self, x, controls):
        drive = controls[0]  # here
        return super().forward(drive * x)


# Random draws


class TorchDraw(Small):
    def forward(self, x):
        gain = 1 + torch.rand(1)  # here
        return super().forward(gain * x)


class NumpyDraw(Small):
    def forward(self, x):
        gain = np.random.uniform(1, 2)  # here
        return super().forward(gain * x)


class OwnGenerator(Small):
    def forward(self, x):
        gain = np.random.default_rng().lognormal()  # here
        return super().forward(gain * x)


class CoinToss(Small):
    def forward(self, x):
        sign = random.choice([-1, 1])  # here
        return super().forward(sign * x)


class DropoutAlwaysOn(Small):
    def forward(self, x):
        return self.last(F.dropout(self.first(x), 0.2))  # here


# What is no sound


class GivesAnArray(Small):
    def forward(self, x):
        return super().forward(x).detach().numpy()  # here


class GivesADict(Small):
    def forward(self, x):
        return {"sound": super().forward(x)}  # here


class GivesComplexNumbers(Small):
    def forward(self, x):
        return torch.fft.ifft(torch.fft.fft(super().forward(x)))  # here


class GivesIntegers(Small):
    def forward(self, x):
        return (super().forward(x) > 0).long()  # here


class NanOnSilence(Small):
    def forward(self, x):
        x = x / x.abs().sqrt()  # here
        return super().forward(x)


class NanOnASilentClip(Small):
    def forward(self, x):
        x = x / x.abs().amax(-1, keepdim=True)  # here
        return super().forward(x)


# State between calls


class SmoothsItsKnob(Small):
    def __init__(self):
        super().__init__()
        self.register_buffer("gain", torch.ones(1, 1))

    def forward(self, x, controls):
        self.gain = 0.999 * self.gain + 0.001 * controls  # here
        return super().forward(self.gain[..., None] * x)


class FadesIn(Small):
    calls = 0

    def forward(self, x):
        self.calls += 1  # here
        return super().forward(x) * min(self.calls / 10, 1)


class WarmsUp(Small):
    calls = 0

    def forward(self, x):
        self.calls += 1  # here
        return super().forward(x) * (1 if self.calls > 10 else 0.1)


class FollowsEachBlock(Cells):
    def __init__(self):
        super().__init__()
        self.register_buffer("level", torch.zeros(()))
        self.state = None

    def forward(self, x):
        y, self.state = self.cells(x.mT / (1 + self.level.clone()), self.state)
        self.level.lerp_(x.detach().abs().mean(), 0.1)  # here
        return self.out(y).mT


class StateForOneClip(Small):
    def __init__(self):
        super().__init__()
        self.past = torch.zeros(1, 1, 2)

    def forward(self, x):
        x = torch.cat([self.past, x], -1)  # here
        self.past = x[..., -2:].detach()
        return super().forward(x)


# Research code that plays rightly


class CachedPadding(Small):
    def __init__(self):
        super().__init__()
        self.register_buffer("past", torch.zeros(1, 1, 2))

    def forward(self, x):
        if len(self.past) != len(x):
            self.past = x.new_zeros(len(x), 1, 2)
        x = torch.cat([self.past, x], -1)
        self.past = x[..., -2:].detach()
        return self.last(self.first(x).tanh())


class CachedInPlace(Small):
    """As in the package cached_conv: room for the largest batch."""

    def __init__(self):
        super().__init__()
        self.register_buffer("past", torch.zeros(64, 1, 2))

    def forward(self, x):
        x = torch.cat([self.past[: len(x)], x], -1)
        self.past[: len(x)].copy_(x[..., -2:].detach())
        return super().forward(x)


class CachedInAQueue(Small):
    def __init__(self):
        super().__init__()
        self.blocks = deque(maxlen=1)

    def forward(self, x):
        past = self.blocks[0] if self.blocks else x.new_zeros(len(x), 1, 2)
        self.blocks.append(x[..., -2:])
        return super().forward(torch.cat([past, x], -1))


class CellsBehindAFilter(Cells):
    """Its cells carry on from call to call, and its filter does not."""

    def __init__(self):
        super().__init__()
        self.filter, self.state, self.calls = nn.Conv1d(1, 1, 9), None, 0

    def forward(self, x):
        self.calls += 1
        y, self.state = self.cells(self.filter(x).mT, hx=self.state)
        return self.out(y).mT


class NoisyInTraining(Small):
    def __init__(self):
        super().__init__()
        self.both = [self.first, self.last]  # They are registered too.

    def forward(self, x):
        x = x + 1e-3 * torch.randn_like(x) if self.training else x
        return self.both[1](nn.Tanh()(self.both[0](x)))


def lazy():
    return nn.Sequential(nn.LazyConv1d(4, 3), nn.LazyBatchNorm1d(), nn.Tanh(), nn.LazyConv1d(1, 1))


class UNet(nn.Module):
    """It fails on a clip whose length is no multiple of 15."""

    def __init__(self):
        super().__init__()
        self.down = nn.Sequential(nn.Conv1d(1, 4, 3, 3), nn.Tanh(), nn.Conv1d(4, 4, 5, 5))
        self.up = nn.ConvTranspose1d(4, 1, 15, 15)

    def forward(self, x):
        return x + self.up(self.down(x))


class InFrames(nn.Module):
    def __init__(self):
        super().__init__()
        self.mix = nn.Linear(100, 100)

    def forward(self, x):
        return self.mix(x.view(len(x), 1, -1, 100)).flatten(2)


class Spectral(nn.Module):
    def __init__(self):
        super().__init__()
        self.gains, self.window = nn.Parameter(torch.ones(1025, 1) + 0j), torch.hann_window(2048)

    def forward(self, x):
        spectra = torch.stft(x[:, 0], 2048, window=self.window, return_complex=True)
        return torch.istft(self.gains * spectra, 2048, window=self.window)[:, None]


class Centred(nn.Module):
    def __init__(self, padding=(0, 0)):
        super().__init__()
        self.convs = nn.ModuleList(nn.Conv1d(1, 1, 3, dilation=d, bias=False) for d in (20, 80))
        self.padding = padding

    def forward(self, x):
        x = F.pad(x, self.padding)
        for conv in self.convs:
            x = 0.1 * conv(x).tanh() + x[..., conv.dilation[0] : -conv.dilation[0]]
        return x
