"""The `office` preset's paths against Sionna RT's, which traces rays through a mesh of the room.

    pip install sionna-rt      # on a CPU it needs LLVM 19, named by DRJIT_LIBLLVM_PATH
    python studies/room_sionna.py

Both go from one isotropic, vertically polarised antenna to random points, with up to three
specular bounces. Paths are paired by their length. The exit status is 1 if they disagree.
"""

import sys

import mitsuba as mi
import numpy as np
import sionna.rt as rt

from experiments import preset
from radio.simulation._images import ISOTROPIC, images_of
from radio.simulation.materials import MATERIALS
from radio.simulation.room import sides
from testbed.grid import SPEED_OF_LIGHT_MPS

CARRIER_HZ, ANTENNA_M, POINTS = 5.8e9, (0.0, 0.0, 1.2), 60
SAME_PATH_M = 0.003  # panels stand 0.2 mm proud of their walls in the mesh


def quads(room):
    """Each surface's material, thickness and four corners."""

    def upright(start, end, low, high):
        return [(*start, low), (*end, low), (*end, high), (*start, high)]

    for (start, end), slab in zip(sides(room.corners_m), room.slabs, strict=True):
        yield *slab, upright(start, end, 0, room.height_m)
    yield room.floor, None, [(*corner, 0) for corner in room.corners_m]
    yield room.ceiling, None, [(*corner, room.height_m) for corner in room.corners_m]
    for panel in room.panels:
        ends = np.array([panel.from_m, panel.to_m]) * (1 - 1e-4)
        yield panel.material, panel.thickness_m, upright(*ends, *panel.heights_m)
    for one in room.obstacles:
        for start, end in sides(one.outline_m):
            yield one.material, None, upright(start, end, 0, one.height_m)
        yield one.material, None, [(*corner, one.height_m) for corner in one.outline_m]


def traced(room, points_m):
    """For each point, the paths' lengths and their gains over free space's."""
    scene, parts = rt.load_scene(), []
    for number, (name, thickness_m, corners) in enumerate(quads(room)):
        mesh = mi.Mesh(f"mesh{number}", 4, 2)
        buffers = mi.traverse(mesh)
        buffers["vertex_positions"] = np.ravel(corners).astype(np.float32)
        buffers["faces"] = np.array([0, 1, 2, 0, 2, 3], np.uint32)
        buffers.update()
        thickness_m = thickness_m or MATERIALS[name].usual_thickness_m
        material = rt.ITURadioMaterial(f"material{number}", name, thickness_m)
        parts.append(rt.SceneObject(mi_mesh=mesh, name=f"part{number}", radio_material=material))
    scene.edit(add=parts)
    scene.frequency = CARRIER_HZ
    single = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.tx_array = scene.rx_array = single
    scene.add(rt.Transmitter("tx", position=list(ANTENNA_M)))
    scene.add([rt.Receiver(f"rx{k}", position=place) for k, place in enumerate(points_m.tolist())])
    paths = rt.PathSolver()(scene, max_depth=3, samples_per_src=30_000, refraction=False)
    gains = (paths.a[0].numpy() + 1j * paths.a[1].numpy()).reshape(len(points_m), -1)
    lengths_m = paths.tau.numpy().reshape(gains.shape) * SPEED_OF_LIGHT_MPS
    gains *= 4 * np.pi * lengths_m * CARRIER_HZ / SPEED_OF_LIGHT_MPS
    valid = paths.valid.numpy().reshape(gains.shape)
    return [(d[ok], g[ok]) for d, g, ok in zip(lengths_m, gains, valid, strict=True)]


def main():
    room, rng = preset("office").scene.room, np.random.default_rng(0)
    points_m = rng.uniform((-1.6, 0.5, 0.2), (2, 4.4, 1.8), (4 * POINTS, 3))
    points_m = points_m[room.clearance_m(points_m[:, :2]) > 0.2][:POINTS]
    images = images_of(room, 0.0, CARRIER_HZ, (ANTENNA_M,), ISOTROPIC)
    rows = []
    for point_m, (lengths_m, gains) in zip(points_m, traced(room, points_m), strict=True):
        legs = images.legs(point_m[None])
        own_m = np.linalg.norm(legs.origins_m[0] - point_m, axis=1)
        # Paths of one length are summed, so that a pair cannot be mistaken.
        both_m = np.concatenate([own_m, lengths_m])
        order = np.argsort(both_m)
        groups = np.empty(both_m.size, int)
        groups[order] = np.append(0, np.diff(both_m[order]) > SAME_PATH_M).cumsum()
        fields = np.zeros((2, groups.max() + 1), complex)
        sources = np.repeat([0, 1], [own_m.size, lengths_m.size])
        np.add.at(fields, (sources, groups), np.concatenate([legs.gains[0], gains]) / both_m)
        fields *= own_m[0]
        fields[:, groups[0]] -= 1  # the line of sight, which would hide the rest
        ours, theirs = np.abs(fields) ** 2
        error = np.sum(np.abs(fields[0] - fields[1]) ** 2)
        kept = np.sort(ours)[-15:].sum()
        rows.append(
            [ours.sum(), theirs.sum(), error, theirs[ours > 0].sum(), kept, own_m.size, gains.size]
        )
    ours, theirs, error, found, kept, own_count, count = np.transpose(rows)
    gaps_db, error_db = 10 * np.log10(ours / theirs), 10 * np.log10(error.sum() / theirs.sum())
    print(f"paths to a point: {own_count.mean():.1f} here, {count.mean():.1f} in Sionna RT")
    print(f"share of its reflected power on paths found here: {found.sum() / theirs.sum():.1%}")
    print(f"reflected power, here over there: median {np.median(gaps_db):+.2f} dB, ", end="")
    print(f"from {gaps_db.min():+.2f} to {gaps_db.max():+.2f}")
    print(f"error of the complex gains, path by path: {error_db:.1f} dB of the reflected power")
    print(f"share of the reflected power in the 15 strongest: {kept.sum() / ours.sum():.1%}")
    return int(error_db > -10 or abs(np.median(gaps_db)) > 1)


if __name__ == "__main__":
    sys.exit(main())
