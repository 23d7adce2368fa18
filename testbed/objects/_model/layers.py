"""The network's weights, and its three kinds of layer."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from testbed.support.arrays import Array, namespace

WEIGHTS = Path(__file__).with_name("weights.npz")
HEADS = 4
_HIDDEN = 1e4  # lowers an attention score until its weight is nil


class Network:
    def __init__(self, weights: Mapping[str, Array]) -> None:
        self.weights = weights

    def matrix(self, name: str, rows: int, columns: int) -> Array:
        """The shape is for the fit, which makes the matrix when it is first asked for."""
        return self.weights[name]

    def dense(self, name: str, x: Array, width: int) -> Array:
        matrix = self.matrix(name, x.shape[-1] + 1, width)
        return x @ matrix[:-1] + matrix[-1]

    def perceptron(self, name: str, x: Array, hidden: int, width: int) -> Array:
        return self.dense(f"{name}.out", self.relu(self.dense(f"{name}.in", x, hidden)), width)

    def attention(self, name: str, x: Array, pairs: Array, valid: Array) -> Array:
        """How much each item heeds each other, shape (head, item, item).

        `pairs`, shape (feature, item, item), says how the two lie to each other.
        """
        width, items = x.shape[-1], x.shape[-2]
        both = _heads(self.dense(f"{name}.match", x, 2 * width), 2 * HEADS)
        match = both[..., :HEADS, :, :] @ both[..., HEADS:, :, :].swapaxes(-1, -2)
        flat = pairs.reshape(*pairs.shape[:-2], items * items)
        bias = (self.matrix(f"{name}.pairs", HEADS, flat.shape[-2]) @ flat).reshape(match.shape)
        return self.softmax(
            match * HEADS / width + bias + _HIDDEN * (valid - 1)[..., None, None, :]
        )

    def block(self, name: str, x: Array, places: Array, pairs: Array, valid: Array) -> Array:
        """A transformer block in which each item also learns where those that it heeds lie."""
        xp, width, normal = namespace(x), x.shape[-1], self.normalised(x)
        heeds = self.attention(name, normal, pairs, valid)
        heard = heeds @ _heads(self.dense(f"{name}.value", normal, width), HEADS)
        offsets = heeds @ places[..., None, :, :] - places[..., None, :, :]
        message = xp.concatenate([heard, offsets], -1).swapaxes(-2, -3)
        x = x + self.dense(f"{name}.out", message.reshape(*x.shape[:-1], -1), width)
        return x + self.perceptron(f"{name}.own", self.normalised(x), 2 * width, width)

    def recurrent(self, name: str, memory: Array, x: Array) -> Array:
        """A gated unit: each cell of the memory moves toward a new value, at a rate of its own."""
        xp, width = namespace(x), memory.shape[-1]
        both = self.dense(name, xp.concatenate([memory, x], -1), 2 * width)
        return memory + sigmoid(both[..., :width]) * (xp.tanh(both[..., width:]) - memory)

    def relu(self, x: Array) -> Array:
        return x.clip(0)

    def normalised(self, x: Array) -> Array:
        return x / ((x * x).mean(-1)[..., None] + 1e-5) ** 0.5

    def softmax(self, x: Array) -> Array:
        weights = np.exp(x - x.max(axis=-1, keepdims=True))
        return weights / weights.sum(axis=-1, keepdims=True)


@cache
def fitted() -> Network:
    with np.load(WEIGHTS) as stored:
        return Network({name: values.astype(np.float32) for name, values in stored.items()})


def sigmoid(x: Array) -> Array:
    return (1 + namespace(x).tanh(x / 2)) / 2


def joined(features: Sequence[Array]) -> Array:
    """Side by side, with those of a whole frame repeated for each item."""
    xp, items = namespace(features[0]), features[0].shape[:-1]
    return xp.concatenate([xp.broadcast_to(f, (*items, f.shape[-1])) for f in features], -1)


def pairs_of(places: Array) -> Array:
    """Each two items' differences, and the sizes of those, compressed: (feature, item, item)."""
    xp, columns = namespace(places), places.swapaxes(-1, -2)
    apart = columns[..., None, :] - columns[..., None]
    size = xp.log1p(2 * abs(apart))
    return xp.concatenate([xp.sign(apart) * size, size], -3)


def _heads(x: Array, count: int) -> Array:
    return x.reshape(*x.shape[:-1], count, -1).swapaxes(-2, -3)
