"""Fit the tracker's model of who exists, on scenes from the product's own simulator.

    pip install torch
    python -m studies.fit_tracker

It simulates the scenes, fits the votes of single frames, then fits the tracks' part through the
product's own filter, and writes the product's weights. It goes on from the present weights, unless
told `--afresh`. `--work FOLDER` keeps the scenes.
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

from studies.training_set import (
    INDOORS,
    MOST_STATIONS,
    labelled,
    shard,
    slowed,
    there_and_back,
    varied,
)
from testbed.geometry import length, measurement
from testbed.objects._model import step
from testbed.objects._model.existence import believed
from testbed.objects._model.layers import WEIGHTS, Network, fitted
from testbed.objects._model.votes import CROWD, KEPT, Cloud, Votes, heaviest, scales, votes_of

# Of every kind, then more of what is rare or hard to tell apart.
SHARDS = [
    *((n, None) for n in (*range(1, 40), *range(54, 65))),
    *((n, "points") for n in (*range(40, 45), *range(65, 72))),
    *((n, "road") for n in range(45, 50)),
    *((n, "clutter") for n in range(50, 54)),
    *((n, "crowd") for n in range(72, 75)),
]
# The steps and the learning rate, for the frames' part and then for the tracks'.
REFIT, AFRESH = ((3000, 7e-4), (700, 1.5e-3)), ((24_000, 4e-3), (1500, 4e-3))
SLOTS = 8
CHUNK = 16  # frames that the gradient flows through; every episode is a multiple of it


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


class Muon(torch.optim.Optimizer):
    """Momentum, orthogonalised. PyTorch's own uses bfloat16, which many processors only emulate."""

    @torch.no_grad()
    def step(self):
        (group,) = self.param_groups
        for each in group["params"]:
            momentum = self.state[each].setdefault("momentum", torch.zeros_like(each))
            x = each.grad.lerp(momentum.lerp_(each.grad, 0.05), 0.95)
            is_tall = len(x) > len(x.T)
            x = (x.T if is_tall else x) / (x.norm() + 1e-7)
            for _ in range(5):  # Newton-Schulz, with Jordan et al.'s coefficients
                gram = x @ x.T
                x = 3.4445 * x + (2.0315 * gram @ gram - 4.775 * gram) @ x
            size = 0.2 * math.sqrt(max(each.shape))  # of Adam's steps
            each -= group["lr"] * (size * (x.T if is_tall else x) + 0.03 * each)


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


def followed(net, tracks, batch):
    """Each frame of a batch of episodes, with the tracks and what is believed of them."""
    for number in range(batch["time_s"].shape[1]):
        frame = {name: each[:, number] for name, each in batch.items()}
        view, votes = (kind(*(frame[name] for name in kind._fields)) for kind in (step.View, Votes))
        tracks, _, born = step.advance(net, tracks, view, votes, 1.0)
        belief = believed(net, tracks.memory)
        yield frame, tracks, belief, born
        tracks = step.pruned(tracks, belief.log_odds)


def no_tracks(episodes):
    blank = step.no_tracks(episodes, SLOTS, stations=MOST_STATIONS)
    return step.Tracks(*(torch.from_numpy(each).float() for each in blank))


def paired(gains):
    """1 for each pair of a track and a body in the best assignment."""
    pairs = np.zeros(gains.shape, "f4")
    for pair, gain in zip(pairs, gains.detach().numpy(), strict=True):
        pair[linear_sum_assignment(gain, maximize=True)] = 1
    return torch.from_numpy(pairs) * (gains > 0)


def track_loss(net, batch):
    """Tracks are paired with bodies. The paired should exist, and be near, with honest bars."""
    (carried, frames), total, pairs = batch, 0, 0
    for frame, tracks, belief, born in followed(net, step.Tracks(*carried), frames):
        states, truth = frame["states"][:, None], frame["truth"][:, None]
        off = (states - tracks.mean[:, :, None])[..., :2]
        size_m = 0.3 + 0.03 * truth[..., 1] + 0.04 * length(states[..., 2:])[..., 0]
        own = (frame["turn"] @ (tracks.mean - frame["origin"])[..., None])[..., 0]
        miss = (truth - measurement(own, frame["tx_m"])[0][:, :, None]) / scales(truth)
        miss = miss * frame["scored"][:, None]
        by_place, by_values = length(off)[..., 0] / size_m, length(miss)[..., 0] / 1.5
        apart = torch.where(frame["is_placed"][..., None], by_place, by_values)
        with torch.no_grad():
            kept = pairs * (1 - born[..., None])
            gains = 6 - apart + 0.7 * kept + 2 * belief.log_odds.sigmoid()[..., None]
            pairs = paired(
                gains * (apart < 4.5) * tracks.alive[..., None] * frame["counted"][:, None]
            )
            fixed, error = (
                step.Tracks(*(each.detach() for each in tracks)),
                pairs[..., None, :] @ off,
            )
        exists = functional.binary_cross_entropy_with_logits(
            belief.log_odds, pairs.sum(-1), weight=tracks.alive, reduction="sum"
        )
        covariance = step.place_covariance(fixed, belief.errors, frame["first_origin"])
        chi2 = (error @ torch.linalg.solve(covariance, error.mT))[..., 0, 0]
        bars = (7 * (chi2 / 12).log1p() + covariance.slogdet()[1] / 2) * frame["is_placed"]
        places = (0.2 + apart**2).sqrt() + 0.3 * (0.03 + miss[..., 2] ** 2).sqrt()
        total = total + exists + ((0.1 * bars[..., None] + 0.4 * places) * pairs).sum()
    carried[:] = (each.detach().clone() for each in step.pruned(tracks, belief.log_odds))
    return total / frames["time_s"].numel()


def shaken(voted, rng):
    """On bodies unlike those of the fit, votes are further off than their variances say."""
    variances, sizes = voted["variances"], rng.uniform(0, 1.3, 3) * rng.integers(2)
    shared, own = rng.standard_t(4, (len(variances), 1, 3)), rng.normal(0, 0.7, variances.shape)
    errors = sizes * (shared + own) * np.minimum(variances**0.5, scales(voted["values"]) / 2)
    return voted | {"values": voted["values"] + errors.astype("f4")}


def voted_episodes(net, episodes, rng):
    """Their votes are dear, so each serves three times. Some are made long, as real runs are."""
    while True:
        voted = {}
        for at in rng.permutation(3 * len(episodes)) // 3:
            if at not in voted:
                episode = varied(episodes[at], rng)
                is_quick = episode["kind"] == "room" and np.diff(episode["time_s"])[0] < 0.35
                if is_quick and rng.random() < 0.2:
                    episode = slowed(episode, rng.integers(2, 4))
                while len(episode["time_s"]) < 100 and rng.random() < 0.2:
                    episode = there_and_back(episode)
                voted[at] = with_votes(net, labelled(episode))
            yield shaken(voted[at], rng) if episodes[at]["kind"] in INDOORS else voted[at]


def episode_batches(net, episodes, rng, lanes=112):
    """Each lane plays one episode after another, a chunk at a time, and carries its tracks on."""
    source, playing = voted_episodes(net, episodes, rng), [{"time_s": ()}] * lanes
    tracks, blank = list(no_tracks(lanes)), no_tracks(1)
    while True:
        for lane in range(lanes):
            if not len(playing[lane]["time_s"]):
                playing[lane] = next(source)
                for each, empty in zip(tracks, blank, strict=True):
                    each[lane] = empty[0]
        yield tracks, together([{k: v[:CHUNK] for k, v in e.items()} for e in playing], np.stack)
        playing = [{k: v[CHUNK:] for k, v in each.items()} for each in playing]


def fit(net, loss_of, batches, steps, rate, names):
    """Muon for the matrices between hidden layers, which halves the time, and Adam for the rest."""
    loss_of(net, next(batches))
    free = [each for name, each in net.weights.items() if name.startswith(names)]
    wide = [each for each in free if min(each.shape) > 16]
    optimisers = [
        Muon(wide, {"lr": rate}),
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


def fit_frames(net, episodes, rng, steps, rate):
    """Without fans and curtains. One frame cannot show that they go nowhere, and a model that is
    asked to tell them by their looks also rejects every mover that looks unusual."""
    movers = [each for each in episodes if each["kind"] != "clutter"]
    fit(net, frame_loss, frame_batches(movers, rng), steps, rate, "frame")


def fit_tracks(net, episodes, rng, steps, rate):
    """With clutter twice over, but only where a range can show that it goes nowhere.

    The extra crowds serve the frames' part alone. Here they would make a copy likelier to be real.
    """
    clutter = [each for each in episodes if each["kind"] == "clutter" and each["known"][0, 0, 1]]
    episodes = [each for each in episodes if each["kind"] not in ("clutter", "crowd")] + 2 * clutter
    fit(net, track_loss, episode_batches(net, episodes, rng), steps, rate, "track")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--work", type=Path, help="keeps the simulated scenes")
    parser.add_argument("--out", type=Path, default=WEIGHTS)
    parser.add_argument("--afresh", action="store_true", help="start from random weights")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        work = given.work or Path(folder)
        work.mkdir(exist_ok=True)
        with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
            episodes = [
                one
                for many in pool.map(partial(shard, work), *zip(*SHARDS, strict=True))
                for one in many
            ]
    torch.manual_seed(0)
    torch.set_num_threads(1)  # the matrices are too small to share out
    torch.set_flush_denormal(True)
    start = {} if given.afresh else fitted().weights
    net = Fitting({name: torch.tensor(each).requires_grad_() for name, each in start.items()})
    rng, (frames, tracks) = np.random.default_rng(0), AFRESH if given.afresh else REFIT
    fit_frames(net, episodes, rng, *frames)
    fit_tracks(net, episodes, rng, *tracks)
    np.savez(given.out, **{name: each.detach().numpy() for name, each in net.weights.items()})


if __name__ == "__main__":
    main()
