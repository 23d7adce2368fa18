"""Fit the tracker's model of who exists, on scenes from the product's own simulator.

    pip install torch
    python -m studies.fit_tracker

It simulates the scenes, fits the votes of single frames, then fits the tracks' part through the
product's own filter, and writes the product's weights. `--work FOLDER` keeps the scenes.
"""

import argparse
import math
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from threadpoolctl import threadpool_limits
from torch.nn import functional

from studies.training_set import shard
from testbed.geometry import length, measurement
from testbed.objects._model import step
from testbed.objects._model.existence import believed
from testbed.objects._model.layers import WEIGHTS, Network
from testbed.objects._model.votes import CROWD, KEPT, Cloud, Votes, heaviest, scales, votes_of

VISIBLE_DB = 15.0  # a body's direct echo, below which no detector finds it
AT_REST_MPS = 0.1
UNSEEN_S = 1.3  # for which a body that was seen still counts; `StillPeople` then has it
STATIONS, SLOTS = 4, 8


class Fitting(Network):
    """Makes each matrix as it is first asked for, and uses PyTorch's own faster functions."""

    def matrix(self, name, rows, columns):
        if name not in self.weights:
            is_last = name.endswith((".out", ".constants")) and "input" not in name
            values = torch.randn(rows, columns) / math.sqrt(rows) * (0.05 if is_last else 1)
            self.weights[name] = values.requires_grad_()
        return self.weights[name]

    def dense(self, name, x, width):
        matrix = self.matrix(name, x.shape[-1] + 1, width)
        return functional.linear(x, matrix[:-1].T, matrix[-1])

    def relu(self, x):
        return x.relu()

    def normalised(self, x):
        return functional.rms_norm(x, x.shape[-1:], eps=1e-5)

    def softmax(self, x):
        return x.softmax(-1)


def varied(episode, rng):
    """Mirrored, played backward, larger, faster or stronger: all as real as the episode itself."""
    x, t = rng.choice([-1, 1], 2)
    m, mps = np.exp(rng.uniform(-1, 1, 2) * [0.14, 0.18])
    factors = {
        "values": [x, m, t * mps],
        "stds": [1, m, mps],
        "cells": [1, m, mps],
        "tx_m": [x * m, m],
        "pose": [x * m, m, x],
        "states": [x * m, m, x * t * mps, t * mps],
        "time_s": t * m / mps,
    }
    changed = {
        name: each if name == "kind" else each[::t] * np.float32(factors.get(name, 1))
        for name, each in episode.items()
    }
    return changed | {"snr_db": changed["snr_db"] + np.float32(rng.normal(0, 2))}


def labelled(episode):
    """With what each station would measure of each body, and which bodies count."""
    angles = np.radians(episode["pose"][:, 2])
    axes = np.array([[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]])
    turn = np.zeros((len(angles), 4, 4), "f4")
    turn[:, :2, :2] = turn[:, 2:, 2:] = axes.transpose(2, 0, 1)
    origin = np.pad(episode["pose"][:, :2], ((0, 0), (0, 2)))[:, None]
    there, states = np.isfinite(episode["direct_db"]), np.nan_to_num(episode["states"], nan=1.0)
    own = (states - origin) @ turn.swapaxes(1, 2)
    visible = (episode["direct_db"] > VISIBLE_DB) & (length(own[..., 2:])[..., 0] > AT_REST_MPS)
    times_s = episode["time_s"][:, None]
    seen_s = np.maximum.accumulate(np.where(visible, times_s, -np.inf))
    across = own[..., 2] * own[..., 1] - own[..., 3] * own[..., 0]
    which = np.eye(STATIONS, dtype="f4")[episode["which"].astype(int)][:, None]
    return episode | {
        "states": states,
        "truth": measurement(own, episode["tx_m"])[0],
        "sideways": across / length(own[..., :2])[..., 0],
        "visible": visible,
        "counted": there & (times_s - seen_s < UNSEEN_S),
        "origin": origin,
        "turn": turn[:, None],
        "which": which,
        "stations": np.maximum.accumulate(which),
        "step_s": np.diff(times_s, axis=0, prepend=times_s[:1] - 2).clip(0, 2),
    }


def together(episodes, join, names=None):
    names = names or [name for name in episodes[0] if name != "kind"]
    return {name: torch.from_numpy(join([each[name] for each in episodes])) for name in names}


def cloud_in(frames, fewest=1):
    width = max(int(frames["valid"].sum(-1).max()), fewest)
    return Cloud(*(frames[name][:, :width] for name in Cloud._fields))


def frame_loss(net, frames):
    """The negative log-likelihood of the bodies as a Poisson process, and of their number."""
    cloud = cloud_in(frames)
    votes, known = votes_of(net, cloud), cloud.known[:, None]
    most = int(frames["visible"].any(0).nonzero().max()) + 1 if frames["visible"].any() else 1
    truth, visible, sideways = (frames[k][:, :most] for k in ("truth", "visible", "sideways"))
    variances = votes.variances[:, None]
    misses = (truth[:, :, None] - votes.values[:, None]) ** 2 / variances
    widths = (variances / scales(truth)[:, :, None] ** 2).log()
    chi2 = (known * misses).sum(-1)
    scores = (votes.weights[:, None] + 1e-9).log() - (known * widths).sum(-1) / 2
    scores = scores - 6.5 * (chi2 / 10).log1p()  # Student's t, with ten degrees of freedom
    density = torch.logaddexp(scores.logsumexp(-1), torch.tensor(-11.0))
    spread = votes.sideways_mps[:, None]
    across = (spread.log() + (sideways[..., None] / spread) ** 2 / 2) * scores.detach().softmax(-1)
    counts = functional.cross_entropy(votes.counts, visible.sum(-1).clip(0, CROWD))
    bodies = ((0.05 * across.sum(-1) - density) * visible).sum(-1)
    return (bodies + votes.weights.sum(-1)).mean() + counts


def frame_batches(episodes, rng, size=160):
    """Frames with about as many detections go together, so that little is padding."""
    names = [*Cloud._fields, "truth", "visible", "sideways"]
    while True:
        turned = [labelled(varied(each, rng)) for each in episodes]
        frames = together(turned, np.concatenate, names)
        counts = frames["valid"].sum(-1).numpy()
        order = np.argsort(counts + rng.normal(0, 1, len(counts)))[(counts == 0).sum() // 2 :]
        for rows in rng.permutation(order[len(order) % size :].reshape(-1, size)):
            yield {name: each[rows] for name, each in frames.items()}


def with_votes(net, episode):
    cloud = cloud_in({name: torch.from_numpy(episode[name]) for name in Cloud._fields}, KEPT)
    with torch.no_grad():
        frames = zip(*(each.numpy() for each in votes_of(net, cloud)), strict=True)
    votes = map(np.array, zip(*(heaviest(Votes(*each)) for each in frames), strict=True))
    return episode | dict(zip(Votes._fields, votes, strict=True))


def guesses(frame):
    """A site that measures no place is told where its walker is, as `start_m` does."""
    is_told = frame["told"][:, None, None] > 0
    guess = torch.where(is_told, frame["truth"][:, :1], torch.tensor(step.GUESS))
    return guess, torch.where(
        is_told, torch.tensor([0.003, 0.04, 1]), torch.tensor(step.GUESS_VARIANCES)
    )


def followed(net, batch):
    """Each frame of a batch of episodes, with the tracks and what is believed of them."""
    count, frames = batch["time_s"].shape
    tracks = step.no_tracks(count, SLOTS, stations=STATIONS)
    tracks = step.Tracks(*(torch.from_numpy(each).float() for each in tracks))
    told = (batch["known"][..., :2].sum((1, 2, 3)) == 0) & (
        batch["stations"][:, -1].sum((1, 2)) > 1
    )
    for number in range(frames):
        frame = {name: each[:, number] for name, each in batch.items()} | {"told": told}
        view = step.View(*(frame[name] for name in step.View._fields[:-2]), *guesses(frame))
        votes = Votes(*(frame[name] for name in Votes._fields))
        tracks, _, born = step.advance(net, tracks, view, votes, 1.0)
        belief = believed(net, tracks.memory)
        yield frame, tracks, belief, born
        tracks = step.pruned(tracks, belief.log_odds)


def track_loss(net, batch):
    """Tracks are paired with bodies. The paired should exist, and be near, with honest bars."""
    known = batch["known"][:, :, 0] * (1 - batch["scrambled"][..., None] * torch.tensor([1, 0, 0]))
    is_placed = (known[..., :2].sum(-1).amax(1) == 2)[:, None, None]
    total, before = 0, torch.zeros(len(known), SLOTS, batch["states"].shape[2])
    for number, (frame, tracks, belief, born) in enumerate(followed(net, batch)):
        off = frame["states"][:, None] - tracks.mean[:, :, None]
        size = (
            0.3
            + 0.03 * frame["truth"][:, None, :, 1]
            + 0.04 * length(frame["states"][:, None, :, 2:])[..., 0]
        )
        own = (frame["turn"] @ (tracks.mean - frame["origin"])[..., None])[..., 0]
        seen = measurement(own, frame["tx_m"])[0]
        miss = (frame["truth"][:, None] - seen[:, :, None]) / scales(frame["truth"])[:, None]
        miss = miss * known[:, number, None, None]
        apart = torch.where(
            is_placed, length(off[..., :2])[..., 0] / size, length(miss)[..., 0] / 1.5
        )
        with torch.no_grad():
            before = before * (1 - born[..., None])
            gains = 6 - apart + 0.7 * before + 2 * belief.log_odds.sigmoid()[..., None]
            gains *= (apart < 4.5) * tracks.alive[..., None] * frame["counted"][:, None]
            pairs = np.zeros(gains.shape, "f4")
            for pair, gain in zip(pairs, gains.numpy(), strict=True):
                pair[linear_sum_assignment(gain, maximize=True)] = 1
            before = torch.from_numpy(pairs) * (gains > 0)
        exists = functional.binary_cross_entropy_with_logits(
            belief.log_odds, before.sum(-1), weight=tracks.alive, reduction="sum"
        )
        error = (before[..., None] * off[..., :2]).sum(2).detach()
        covariance = step.place_covariance(
            tracks._replace(mean=tracks.mean.detach(), covariance=tracks.covariance.detach()),
            belief.errors,
            batch["origin"][:, 0],
        )
        chi2 = (torch.linalg.solve(covariance, error) * error).sum(-1)
        bars = (
            (7 * (chi2 / 12).log1p() + covariance.slogdet()[1] / 2)
            * before.sum(-1)
            * is_placed[..., 0]
        )
        places = ((1 + apart**2).sqrt() + 0.2 * (0.1 + miss[..., 2] ** 2).sqrt()) * before
        total = total + exists + 0.1 * bars.sum() + 0.7 * places.sum()
    return total / known[..., 0].numel()


def episode_batches(net, episodes, rng, frames=1536):
    """Episodes of one length go together. Their votes are dear, so each serves three times."""
    lengths = np.array([len(each["time_s"]) for each in episodes])
    while True:
        voted, batches = {}, []
        for count in np.repeat(np.unique(lengths), 3):
            alike = rng.permutation(np.flatnonzero(lengths == count))
            batches += np.array_split(alike, max(round(len(alike) * count / frames), 1))
        for number in rng.permutation(len(batches)):
            for at in set(batches[number]) - set(voted):
                voted[at] = with_votes(net, labelled(varied(episodes[at], rng)))
            yield together([voted[at] for at in batches[number]], np.stack)


def fit(net, loss_of, batches, steps, rate, names):
    """Muon for the matrices between hidden layers, which halves the time, and Adam for the rest."""
    loss_of(net, next(batches))
    free = [each for name, each in net.weights.items() if name.startswith(names)]
    wide = [each for each in free if min(each.shape) > 16]
    optimisers = [
        torch.optim.Muon(wide, rate, weight_decay=0.03, adjust_lr_fn="match_rms_adamw"),
        torch.optim.Adam([each for each in free if min(each.shape) <= 16], rate),
    ]
    losses, started_s = [], time.process_time()
    for number in range(steps):
        loss = loss_of(net, next(batches))
        loss.backward(inputs=free)
        is_sound = torch.nn.utils.clip_grad_norm_(free, 1.0).isfinite()
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = rate * min(
                1, 50 * number / steps, 1.6 * (1 - number / steps)
            )
            if is_sound:
                optimiser.step()
            optimiser.zero_grad()
        losses.append(loss.item() if is_sound else math.nan)
        if (number + 1) % (steps // 20) == 0:
            spent_s = time.process_time() - started_s
            print(f"step {number + 1}: loss {np.nanmean(losses):.3f}, {spent_s:.0f} s", flush=True)
            losses = []


def fit_frames(net, episodes, rng, steps):
    fit(net, frame_loss, frame_batches(episodes, rng), steps, 4e-3, "frame")


def fit_tracks(net, episodes, rng, steps):
    fit(net, track_loss, episode_batches(net, episodes, rng), steps, 4e-3, "track")


def save(net, path):
    np.savez(path, **{name: each.detach().numpy() for name, each in net.weights.items()})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--work", type=Path, help="keeps the simulated scenes")
    parser.add_argument("--out", type=Path, default=WEIGHTS)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        work = given.work or Path(folder)
        work.mkdir(exist_ok=True)
        with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
            episodes = [one for many in pool.map(partial(shard, work), range(40)) for one in many]
    torch.manual_seed(0)
    net, rng = Fitting({}), np.random.default_rng(0)
    fit_frames(net, episodes, rng, 25_000)
    fit_tracks(net, episodes, rng, 1500)
    save(net, given.out)


if __name__ == "__main__":
    main()
