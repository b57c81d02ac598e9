"""Tables I and II, the circumradius curves, and the tubes."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from c3t_stream.codes.code import Code
from c3t_stream.codes.curve import Curve
from c3t_stream.codes.geometry import Geometry
from c3t_stream.design.density import densest
from c3t_stream.jit.kernel import Doubles
from paper.study import Study

# As printed: tube radius and density by n, and density by frequencies.
TABLE_I = {
    3: (2.0000, 0.6981),
    4: (0.8339, 0.3783),
    5: (0.9058, 0.2653),
    6: (0.7614, 0.1122),
    7: (0.8273, 0.0650),
    8: (0.7541, 0.0293),
    9: (0.7748, 0.0144),
    10: (0.7442, 0.0070),
    11: (0.7217, 0.0025),
    12: (0.7387, 0.0016),
}
TABLE_II = {
    (1, 2, 3): 0.1122,
    (1, 2, 5): 0.1127,
    (1, 3, 5): 0.1219,
    (1, 1, 1): 0.09921,
    (1, 1, 3): 0.08071,
    (1, 3, 3): 0.08069,
    (1, 4, 5): 0.06285,
}
_AROUND = np.linspace(0, 2 * np.pi, 41)


def tables(study: Study) -> None:
    count = 2 if study.quick else None
    rows: list[tuple] = []
    for n, (radius, density) in list(TABLE_I.items())[:count]:
        curve = Code.paper(n).curve
        ours, best = Geometry(curve), Geometry(densest(curve))
        figures = (radius, ours.tube_radius, density, ours.density, best.density)
        rows.append((n, *(f"{figure:.4g}" for figure in figures)))
    header = ("n", "Printed radius", "Recomputed", "Printed density", "Recomputed", "Redesigned")
    study.table("table-1", header, rows)
    rows = []
    for frequencies, density in list(TABLE_II.items())[:count]:
        best = Geometry(densest(Curve((1, 1, 1), frequencies)))
        rows.append((frequencies, density, f"{best.density:.4g}"))
    study.table("table-2", ("Frequencies", "Printed density", "Redesigned"), rows)


def tubes(study: Study) -> None:
    figure = Figure(figsize=(9.2, 3.4), layout="constrained")
    for place, dimensions in enumerate([(4, 8, 20, 100), (3, 7, 19, 99)], 1):
        axes = figure.add_subplot(1, 2, place)
        for n in dimensions:
            geometry, apart = Geometry(Code.paper(n).curve), np.linspace(0, np.pi, 2000)
            label = f"n = {n}: tube radius {geometry.tube_radius:.4f}"
            axes.plot(apart, geometry.circumradius(apart), label=label, linewidth=1)
        axes.set(xlabel="separation in alpha", ylabel="circumradius")
        axes.legend(fontsize="x-small", ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    study.figure("circumradius", figure)

    figure = Figure(figsize=(9.2, 3.4), layout="constrained")
    ribbon = figure.add_subplot(131, title="n = 2", aspect="equal")
    radius, circle = Geometry(Code.paper(2).curve).tube_radius, np.exp(2j * np.linspace(0, np.pi))
    outline = np.append((1 + radius) * circle, (1 - radius) * circle[::-1])
    ribbon.fill(outline.real, outline.imag, alpha=0.4)
    ribbon.plot(circle.real, circle.imag)
    _surface(figure.add_subplot(132, projection="3d", title="n = 3"), _tube_wall(3))
    _surface(figure.add_subplot(133, projection="3d", title="n = 4, where x3 = 0"), _tube_wall(4))
    study.figure("tubes", figure)


def _surface(axes: Any, points: Doubles) -> None:
    axes.plot_surface(*np.moveaxis(points, -1, 0), rstride=1, cstride=1, linewidth=0)
    axes.set_aspect("equal")
    axes.set_axis_off()


def _tube_wall(n: int) -> Doubles:
    """Rings of points on the wall of the tube, in three dimensions."""
    curve = Code.paper(n).curve
    geometry, rings = Geometry(curve), []
    for alpha in np.linspace(-np.pi, np.pi, 241):
        centre = curve.shape(np.array([alpha / (np.pi * curve.beta)]))[0]
        normals = geometry.tube_radius * geometry.frenet_frame(alpha)[1:]
        if n == 4:
            centre, normals = _slice(centre, normals)
        rings.append(centre + np.c_[np.cos(_AROUND), np.sin(_AROUND)] @ normals)
    return np.array(rings)


def _slice(centre: Doubles, normals: Doubles) -> tuple[Doubles, Doubles]:
    """The circle in which the sphere that three `normals` span meets the hyperplane x3 = 0."""
    reach = np.linalg.norm(normals[:, 2])
    up, height = normals[:, 2] / reach, -centre[2] / reach
    first = np.cross(up, (0, 0.6, 0.8))
    first /= np.linalg.norm(first)
    radius = np.sqrt(1 - height**2) if abs(height) <= 1 else np.nan
    spokes = radius * np.array([first, np.cross(up, first)]) @ normals
    return np.delete(centre + height * up @ normals, 2), np.delete(spokes, 2, axis=1)
