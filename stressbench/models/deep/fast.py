"""Quicker ways to compute long convolutions and wide pools on a CPU.

Each gives the values and gradients of the plain layers, up to rounding.
"""

import math
from functools import cache

import torch
from torch import nn


def pooled_convolution(ecg: torch.Tensor, layer: nn.Conv1d, pool: int) -> torch.Tensor:
    """Convolve (batch, 1, time) and take the maximum of every ``pool`` outputs.

    An FFT finds which positions win. Only those are then computed with gradients.
    """
    weight, length = layer.weight[:, 0], ecg.shape[-1]
    pools = (length - weight.shape[1] + 1) // pool
    with torch.no_grad():
        spectra = torch.fft.rfft(weight, length).conj()
        winners = []
        for part in ecg.split(2):  # a few rows at a time stay in the cache
            outputs = torch.fft.irfft(torch.fft.rfft(part) * spectra, length)
            winners.append(outputs[..., : pools * pool].unflatten(-1, (pools, pool)).max(-1)[1])
    starts = (
        torch.cat(winners)
        + pool * torch.arange(pools)
        + length * torch.arange(len(ecg))[:, None, None]
    )
    patches = (
        ecg.reshape(-1)
        .unfold(0, weight.shape[1], 1)
        .index_select(0, starts.transpose(0, 1).reshape(-1))
    )
    found = patches.view(len(weight), -1, weight.shape[1]) @ weight[:, :, None]
    return found.view(len(weight), len(ecg), pools).transpose(0, 1) + layer.bias[:, None]


@cache
def _fourier(size: int, kept: int, dtype: torch.dtype) -> tuple[torch.Tensor, torch.Tensor]:
    """Return the real DFT of ``size`` samples as a matrix, and the inverse's first rows."""
    with torch.inference_mode(False):
        frequency = torch.arange(size // 2 + 1, dtype=torch.float64)[:, None]
        angle = 2 * math.pi * frequency * torch.arange(size) / size
        forward = torch.stack([angle.cos(), -angle.sin()], dim=1)
        counted = torch.where((frequency == 0) | (frequency == size // 2), 1, 2)[:, :, None]
        inverse = (forward * counted / size).flatten(0, 1).T[:kept]
        return forward.flatten(0, 1).to(dtype), inverse.contiguous().to(dtype)


class _Blocks(torch.autograd.Function):
    """Cut (time, channels, batch) into overlapping blocks: (size, channels, blocks, batch)."""

    @staticmethod
    def forward(
        context: torch.autograd.function.FunctionCtx, steps: torch.Tensor, size: int, hop: int
    ) -> torch.Tensor:
        context.length, context.hop = len(steps), hop
        count = math.ceil((len(steps) - size) / hop) + 1
        blocks = steps.new_empty(size, steps.shape[1], count, steps.shape[2])
        if count > 1:
            blocks[:, :, :-1] = steps.unfold(0, size, hop)[: count - 1].permute(3, 1, 0, 2)
        rest = steps[(count - 1) * hop :]
        blocks[: len(rest), :, -1], blocks[len(rest) :, :, -1] = rest, 0
        return blocks

    @staticmethod
    def backward(context: torch.autograd.function.FunctionCtx, blocks: torch.Tensor) -> tuple:
        (size, channels, count, batch), hop = blocks.shape, context.hop
        steps = blocks.new_empty(count + 1, hop, channels, batch)
        steps[:-1], steps[-1] = blocks[:hop].permute(2, 0, 1, 3), 0
        steps[1:, : size - hop] += blocks[hop:].permute(2, 0, 1, 3)
        return steps.flatten(0, 1)[: context.length], None, None


def convolution(steps: torch.Tensor, layer: nn.Conv1d) -> torch.Tensor:
    """Convolve (time, channels, batch) block by block, as products of spectra.

    All three stages are matrix products, with about a third of the plain one's arithmetic.
    """
    filters, channels, kernel = layer.weight.shape
    if len(steps) < kernel:
        raise ValueError("the input is shorter than the network's kernels")
    if channels == 1:
        patches = steps[:, 0].unfold(0, kernel, 1).transpose(1, 2)
        return torch.baddbmm(
            layer.bias[:, None], layer.weight[:, 0].expand(len(patches), -1, -1), patches
        )
    size = 3 * kernel if kernel > 16 else 4 * kernel
    hop = size - kernel + 1
    forward, inverse = _fourier(size, hop, steps.dtype)
    spectra = forward[:, :kernel] @ layer.weight.flatten(0, 1).T
    real, imaginary = spectra.view(-1, 2, filters, channels).unbind(1)
    mixing = torch.cat([torch.cat([real, imaginary], 2), torch.cat([-imaginary, real], 2)], 1)
    blocks = _Blocks.apply(steps, size, hop)
    mixed = mixing @ (forward @ blocks.flatten(1)).view(len(mixing), 2 * channels, -1)
    out = (inverse @ mixed.view(len(forward), -1)).view(hop, filters, -1, steps.shape[2])
    return out.permute(2, 0, 1, 3).flatten(0, 1)[: len(steps) - kernel + 1] + layer.bias[:, None]


def max_pool(steps: torch.Tensor, layer: nn.MaxPool1d) -> torch.Tensor:
    """Pool (time, channels, batch) along time, as an image whose channels come last."""
    image = steps.reshape(1, 1, len(steps), -1).permute(0, 3, 1, 2)
    pooled = nn.functional.max_pool2d(image, (1, layer.kernel_size), (1, layer.stride))
    return pooled.permute(0, 2, 3, 1).reshape(-1, *steps.shape[1:])
